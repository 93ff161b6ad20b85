import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { TokenInfo } from '../api/types.js';
import { linkTo } from '../state/route.js';
import { useFleet } from '../state/session.js';
import { shellWord } from '../text/shell.js';
import { CopyBox } from '../ui/copy-box.js';
import { Field, VERBATIM } from '../ui/form.js';
import { Dot } from '../ui/labels.js';

export type Issued = TokenInfo & { token: string };

/** The server's address as this page reached it, with any prefix that a proxy adds. */
export function ownAddress(): string {
  return new URL('.', location.href).href.replace(/^http/, 'ws').replace(/^(\w+:..[^/]+)\/$/, '$1');
}

function commandLine({ kind, token, agent }: Issued, address: string): string {
  const start = `BACKDIAL_TOKEN=${shellWord(token)} backdial`;
  const server = shellWord(address);
  if (kind === 'admin' || kind === 'operator') return `${start} agents --server ${server}`;
  return `${start} agent ${server} --id ${agent === undefined ? '"$(hostname)"' : shellWord(agent)}`;
}

function ConnectionStatus({ id }: { id: string }): VNode {
  const online = useFleet().get(id)?.online;
  return (
    <p class="task" role="status">
      <Dot tone={online ? 'good' : 'off'} />
      {online ? (
        <a href={linkTo('devices', id)}>The device is connected</a>
      ) : (
        'Waiting for the device to connect…'
      )}
    </p>
  );
}

export function IssuedToken({ issued }: { issued: Issued }): VNode {
  const [address, setAddress] = useState(ownAddress);
  const forDevice = issued.kind === 'agent' || issued.kind === 'enroll';
  return (
    <>
      <p class="muted">Copy it now. The server keeps only its hash, and cannot show it again.</p>
      <CopyBox
        label={forDevice ? 'Run on the device' : 'Try it in a terminal'}
        text={commandLine(issued, address.trim())}
      />
      <CopyBox label="Token alone" text={issued.token} />
      <Field
        label="Server address"
        hint="Change it if the other machine knows the server by another name."
      >
        {(tie) => (
          <input
            {...tie}
            {...VERBATIM}
            value={address}
            onInput={(event) => setAddress(event.currentTarget.value)}
          />
        )}
      </Field>
      {issued.agent !== undefined && <ConnectionStatus id={issued.agent} />}
    </>
  );
}
