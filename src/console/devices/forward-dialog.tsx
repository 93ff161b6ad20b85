import type { VNode } from 'preact';
import type { Service } from '../api/types.js';
import { shellWord } from '../text/shell.js';
import { excerpt, visible } from '../text/visible.js';
import { ownAddress } from '../tokens/issued-token.js';
import { CopyBox } from '../ui/copy-box.js';
import { Dialog } from '../ui/dialog.js';

/**
 * The usual names of services that are not web pages, each with a local port that needs no
 * privilege. A device does not say what a TCP service speaks, so its name is the only hint.
 */
const LOCAL_PORTS = new Map(
  Object.entries({
    ssh: 2222,
    sftp: 2222,
    telnet: 2323,
    vnc: 5901,
    rdp: 3390,
    postgres: 15432,
    postgresql: 15432,
    mysql: 13306,
    mariadb: 13306,
    db: 15432,
    redis: 16379,
    mqtt: 11883,
    modbus: 1502,
    rtsp: 8554,
    dns: 5353,
  }),
);

function isUdp(service: Service): boolean {
  return service.protocol === 'udp';
}

export function isWebPage(service: Service): boolean {
  return !isUdp(service) && !LOCAL_PORTS.has(service.name.toLowerCase());
}

function forwardLine(id: string, service: string, port: number): string {
  const flags = `--listen ${port} --server ${shellWord(ownAddress())}`;
  const words = `${shellWord(id)} ${shellWord(service)}`;
  // The device chooses the name, which must not be read as a flag.
  const likeFlag = id.startsWith('-') || service.startsWith('-');
  return `backdial forward ${likeFlag ? `${flags} -- ${words}` : `${words} ${flags}`}`;
}

/** Shows the command that brings a service to a port of the user's own machine. */
export function ForwardDialog(props: { id: string; service: Service; onClose: () => void }): VNode {
  const { id, service, onClose } = props;
  const name = service.name.toLowerCase();
  const port = LOCAL_PORTS.get(name) ?? 8000;
  return (
    <Dialog title={`Forward ${excerpt(service.name, 100)}`} onClose={onClose}>
      <p class="muted">
        With your token in <code>BACKDIAL_TOKEN</code>, this brings the service to{' '}
        {isUdp(service) ? 'UDP' : 'TCP'} port {port} of your own machine.
      </p>
      <CopyBox label="Run in a terminal" text={visible(forwardLine(id, service.name, port))} />
      {name === 'ssh' && <CopyBox label="Then, in another" text={`ssh -p ${port} 127.0.0.1`} />}
    </Dialog>
  );
}
