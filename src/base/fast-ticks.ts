// Keeps `process.nextTick` fast, which Node's streams call several times each.
//
// Node makes an object for each tick. If a full garbage collection finds none of them alive, V8
// forgets their shape, and from then on makes them in a much slower way. That costs a third of the
// rate of short streams. So one of these objects is kept for good.
import { executionAsyncResource } from 'node:async_hooks';

export const keptTicks: object[] = [];

process.nextTick(() => keptTicks.push(executionAsyncResource()));
