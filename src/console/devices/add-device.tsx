import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { linkTo } from '../state/route.js';
import { useFleet, useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { powerShellString, shellWord } from '../text/shell.js';
import { visible } from '../text/visible.js';
import { type Issued, IssuedToken } from '../tokens/issued-token.js';
import { ExpiryField, KindFields, requestIn } from '../tokens/new-token.js';
import { CopyBox } from '../ui/copy-box.js';
import { Dialog } from '../ui/dialog.js';
import { Choice, type Fields, Form } from '../ui/form.js';
import { Dot, stateOf } from '../ui/labels.js';
import { Problem } from '../ui/notices.js';

interface Enrolment {
  issued: Issued;
  installer: boolean;
  /** The ids of the devices that existed before the token. */
  known: ReadonlySet<string>;
}

function InstallLine({ token }: { token: string }): VNode {
  const [shell, setShell] = useState<'sh' | 'ps1'>('sh');
  const url = new URL(`install.${shell}`, location.origin + location.pathname).href;
  const line =
    shell === 'sh'
      ? `curl -fsSL ${shellWord(url)} | sudo BACKDIAL_TOKEN=${shellWord(token)} sh`
      : `$env:BACKDIAL_TOKEN=${powerShellString(token)}; irm ${powerShellString(url)} | iex`;
  return (
    <>
      <Choice
        label="Shell"
        value={shell}
        onChange={setShell}
        options={[
          { value: 'sh', label: 'Linux or macOS' },
          { value: 'ps1', label: 'Windows' },
        ]}
      />
      <CopyBox
        label={shell === 'sh' ? 'Run on the device' : 'Run in PowerShell as administrator'}
        text={line}
      />
      <small>
        Copy it now, because the token cannot be shown again. Change the address if the device knows
        the server by another name.
      </small>
    </>
  );
}

function Arrivals({ enrolment, onOpen }: { enrolment: Enrolment; onOpen: () => void }): VNode {
  const { known, issued } = enrolment;
  const arrived = useFleet().devices.filter(
    ({ id, tags }) => !known.has(id) && (issued.tags ?? []).every((tag) => tags.includes(tag)),
  );
  return (
    <div role="status" class="arrivals">
      {arrived.length > 0 ? 'New devices:' : 'Waiting for a device to connect…'}
      {arrived.map((device) => (
        <p key={device.id} class="task">
          <Dot {...stateOf(device)} />
          <a href={linkTo('devices', device.id)} onClick={onOpen}>
            {visible(device.id)}
          </a>
        </p>
      ))}
    </div>
  );
}

/** Makes an enrolment token, gives the line that installs the agent, and shows who arrives. */
export function AddDevice({ onClose }: { onClose: () => void }): VNode {
  const { api, fleet } = useSession();
  const task = useTask<Enrolment>();
  const create = (field: Fields): void =>
    task.run(async ({ show, signal }) => {
      // The installer needs no token, and a refusal here must not sign the user out.
      const probe = fetch('install.sh', { method: 'HEAD', cache: 'no-store', signal });
      const installer = (await probe.catch(() => undefined))?.status === 200;
      const known = new Set(fleet.devices.map(({ id }) => id));
      const body = JSON.stringify(requestIn('enroll', field));
      const issued = await api.json<Issued>('POST', 'v1/tokens', { body, signal });
      show({ issued, installer, known });
    });
  const enrolment = task.output;
  if (!enrolment) {
    return (
      <Dialog title="Add a device" onClose={onClose}>
        <Form class="stack" onSubmit={create}>
          <KindFields kind="enroll" uses={1} />
          <ExpiryField initial="1 day" />
          <Problem failure={task.failure} />
          <footer>
            <button type="submit" class="primary" disabled={task.running || !fleet.loaded}>
              Create token
            </button>
          </footer>
        </Form>
      </Dialog>
    );
  }
  return (
    <Dialog title="Install the agent" onClose={onClose}>
      {enrolment.installer ? (
        <InstallLine token={enrolment.issued.token} />
      ) : (
        <>
          <p>
            This server’s installer is off. To get one line that installs the agent, start the
            server with <code>--installer</code> or <code>--downloads DIR</code>. Until then,
            install backdial on the device yourself, and run the line below.
          </p>
          <IssuedToken issued={enrolment.issued} />
        </>
      )}
      <Arrivals enrolment={enrolment} onOpen={onClose} />
      <footer>
        <button class="primary" onClick={onClose}>
          Done
        </button>
      </footer>
    </Dialog>
  );
}
