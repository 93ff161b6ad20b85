// A program that embeds the control plane. It is compiled and never run.
import { createServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { type ControlPlane, type ControlPlaneOptions, createControlPlane } from 'backdial/control';

const options: ControlPlaneOptions = { data: 'data', log: console, limits: { links: 10 } };
const control: ControlPlane = await createControlPlane(options);
control.attach(createServer(), { prefix: '/a' }).attach(createHttpsServer(), { prefix: '/b' });
const { url } = await control.listen(0);
const { token } = await control.createToken({ kind: 'agent', agent: 'kiosk-1', tags: ['lobby'] });
await control.server.dialer('kiosk-1').call('reload', [url, token, control.adminToken]);
await control.close({ timeout: 1000 });

// @ts-expect-error The data folder is required.
await createControlPlane({});
// @ts-expect-error Tokens decide who may connect.
await createControlPlane({ data: 'data', authenticate: () => false });
// @ts-expect-error A device's token must name the device.
await control.createToken({ kind: 'agent' });
// @ts-expect-error The command line's members are private.
console.log(control.adminTokenFile);
