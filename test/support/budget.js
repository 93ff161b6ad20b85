/** Starts to add up what a new server charges to its budget. The sum is in `used`. */
export function meterBudget({ settings: { budget } }) {
  const meter = { used: 0 };
  const charge = budget.charge.bind(budget);
  budget.charge = (bytes) => {
    meter.used += bytes;
    charge(bytes);
  };
  return meter;
}
