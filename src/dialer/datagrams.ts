import { within } from '../base/deadline.js';
import { invalidOption } from '../base/options.js';
import { quote } from '../base/text.js';
import { type OptionNames, warnOfUnknown } from '../base/unknown-options.js';
import { DatagramStream } from '../protocol/datagram-stream.js';
import { explainOldPeer } from './old-peer.js';
import { CALL } from './option-names.js';
import { confirm } from './reply.js';
import { type CallOptions, DEFAULT_TIMEOUT, type Route, waitOf } from './route.js';

export interface DatagramOptions extends CallOptions {
  /** A UDP service that the device declared. */
  service: string;
}

const OPTIONS: OptionNames<DatagramOptions> = { ...CALL, service: true };

/** Opens one flow to a UDP service of the agent `id`. */
export async function openDatagrams(
  route: Route,
  id: string,
  options: DatagramOptions | undefined,
): Promise<DatagramStream> {
  warnOfUnknown('datagrams()', options, OPTIONS);
  const wait = waitOf(options);
  const name = options?.service;
  if (typeof name !== 'string') throw invalidOption('service', 'a name', name);
  const what = `reaching the service ${quote(name)}`;
  return within(what, options, DEFAULT_TIMEOUT + wait, async (deadline) => {
    let end = 'the server';
    try {
      const opened = await route.open(id, { type: 'datagram', name }, deadline, wait);
      const channel = await confirm(opened, 'routed', route.limits, deadline);
      end = `the agent ${quote(id)}`;
      await confirm({ channel, relayed: false }, 'ready', route.limits, deadline);
      return new DatagramStream(channel);
    } catch (error) {
      throw explainOldPeer(error, end, 'carry UDP');
    }
  });
}
