// A client of a published port.
import { connect } from 'node:net';
import { job, report } from './job.js';
import { opsOver, readToEnd } from './ops.js';
import { measure } from './workloads.js';

const { path = '/status', headers = ['Host: device'] } = job;
const REQUEST = Buffer.from([`GET ${path} HTTP/1.1`, ...headers, '', ''].join('\r\n'));
const WHOLE_RESPONSE = /^HTTP\/1\.1 200 [^]*\}\n$/;

const open = () => connect({ host: '127.0.0.1', port: job.port, noDelay: true });

// Node's own HTTP client costs more than either tunnel, and would hide the difference between them.
function keepAliveConnection() {
  let response = '';
  let answered;
  const socket = open().on('data', (bytes) => {
    response += bytes.toString('latin1');
    if (WHOLE_RESPONSE.test(response)) answered();
  });
  return () =>
    new Promise((resolve) => {
      [response, answered] = ['', resolve];
      socket.write(REQUEST);
    });
}

const idle = [];

async function request() {
  const send = idle.pop() ?? keepAliveConnection();
  await send();
  idle.push(send);
}

report(await measure({ ...opsOver(open, readToEnd), request }, job));
