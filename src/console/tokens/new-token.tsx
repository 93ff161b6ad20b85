import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { TokenInfo, TokenRequest } from '../api/types.js';
import { useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { namesIn } from '../text/format.js';
import { Dialog } from '../ui/dialog.js';
import { Choice, Field, type Fields, Form, VERBATIM } from '../ui/form.js';
import { Problem } from '../ui/notices.js';
import { type Issued, IssuedToken } from './issued-token.js';
import { KINDS, type Kind } from './kinds.js';

const HOUR = 3_600_000;
const LIFETIMES = { '1 hour': 1, '1 day': 24, '7 days': 168, '30 days': 720, '1 year': 8760 };
const OPTIONS = (Object.keys(KINDS) as Kind[]).map((value) => ({ value, ...KINDS[value] }));

export function requestIn(kind: Kind, field: Fields): TokenRequest {
  const list = (name: string): string[] | undefined =>
    field(name) === '' ? undefined : namesIn(field(name));
  const amount = (name: string): number | undefined => Number(field(name)) || undefined;
  const common = { name: field('name') || undefined, expiresIn: amount('expiresIn') };
  const tags = list('tags');
  switch (kind) {
    case 'agent':
      return { kind, ...common, tags, agent: field('agent') };
    case 'enroll':
      return { kind, ...common, tags, uses: amount('uses') };
    case 'operator': {
      const limits = {
        commands: list('commands'),
        services: list('services'),
        files: list('files'),
      };
      return { kind, ...common, tags, ...limits, readOnly: field('readOnly') !== '' || undefined };
    }
    case 'admin':
      return { kind, ...common };
  }
}

function Text(props: { name: string; label: string; hint?: string; required?: boolean }): VNode {
  const { name, required, ...field } = props;
  return (
    <Field {...field}>
      {(tie) => <input {...tie} {...VERBATIM} {...{ name, required }} data-first={required} />}
    </Field>
  );
}

export function KindFields({ kind, uses }: { kind: Kind; uses?: number }): VNode | null {
  switch (kind) {
    case 'agent':
      return (
        <>
          <Text name="agent" label="Device id" required />
          <Text name="tags" label="Tags" hint="Optional. Separate them with commas." />
        </>
      );
    case 'enroll':
      return (
        <>
          <Text name="tags" label="Tags" hint="Given to each device. Separate them with commas." />
          <Field label="Uses" hint="How many devices may enrol.">
            {(tie) => (
              <input
                {...tie}
                name="uses"
                type="number"
                min={1}
                defaultValue={uses}
                placeholder="No limit"
              />
            )}
          </Field>
        </>
      );
    case 'operator':
      return (
        <>
          <Text name="tags" label="Only these tags" hint="Separate names with commas." />
          <div class="pair">
            <Text name="commands" label="Only these commands" />
            <Text name="services" label="Only these services" />
          </div>
          <Text name="files" label="Only these folders" />
          <small>
            Once a command, service or folder is named, all others of each kind are barred.
          </small>
          <label class="check">
            <input type="checkbox" name="readOnly" /> Read only
          </label>
        </>
      );
    case 'admin':
      return null;
  }
}

export function ExpiryField(props: { initial?: keyof typeof LIFETIMES; required?: true }): VNode {
  const { initial, required } = props;
  return (
    <Field label="Expires">
      {(tie) => (
        <select {...tie} name="expiresIn">
          {!required && <option value="">Never</option>}
          {Object.entries(LIFETIMES).map(([words, hours]) => (
            <option key={words} value={hours * HOUR} selected={words === initial || undefined}>
              In {words}
            </option>
          ))}
        </select>
      )}
    </Field>
  );
}

interface NewTokenProps {
  onCreated: (token: TokenInfo) => void;
  onClose: () => void;
}

export function NewToken({ onCreated, onClose }: NewTokenProps): VNode {
  const { api } = useSession();
  const task = useTask<Issued>();
  const [kind, setKind] = useState<Kind>('agent');
  const create = (field: Fields): void =>
    task.run(async ({ show }) => {
      const body = JSON.stringify(requestIn(kind, field));
      const { token, ...info } = await api.json<Issued>('POST', 'v1/tokens', { body });
      show({ token, ...info });
      onCreated(info);
    });
  if (task.output) {
    return (
      <Dialog title="Token created" onClose={onClose}>
        <IssuedToken issued={task.output} />
        <footer>
          <button class="primary" onClick={onClose}>
            Done
          </button>
        </footer>
      </Dialog>
    );
  }
  return (
    <Dialog title="New token" onClose={onClose}>
      <Form class="stack" onSubmit={create}>
        <div class="field">
          <Choice label="Kind" value={kind} options={OPTIONS} onChange={setKind} />
          <small>{KINDS[kind].purpose}</small>
        </div>
        <KindFields key={kind} kind={kind} />
        <div class="pair">
          <Text name="name" label="Name" hint="Optional. The audit log shows it." />
          <ExpiryField />
        </div>
        <Problem failure={task.failure} />
        <footer>
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <button type="submit" class="primary" disabled={task.running}>
            Create token
          </button>
        </footer>
      </Form>
    </Dialog>
  );
}
