import type { VNode } from 'preact';
import { servicePath } from '../api/api.js';
import type { TokenInfo } from '../api/types.js';
import { useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { excerpt } from '../text/visible.js';
import { ExpiryField } from '../tokens/new-token.js';
import { CopyBox } from '../ui/copy-box.js';
import { Dialog } from '../ui/dialog.js';
import { Field, type Fields, Form, VERBATIM } from '../ui/form.js';
import { When } from '../ui/labels.js';
import { Problem } from '../ui/notices.js';

type Share = TokenInfo & { url: string; expiresAt: string };

function ShareLink({ share, onClose }: { share: Share; onClose: () => void }): VNode {
  const { api } = useSession();
  const task = useTask();
  const revoke = (): void =>
    task.run(() => api.send('DELETE', `v1/tokens/${share.id}`).then(onClose));
  return (
    <>
      <p class="muted">
        Copy it now, because it cannot be shown again. It expires <When time={share.expiresAt} />.
      </p>
      <CopyBox label="Link" text={share.url} />
      <Problem failure={task.failure} />
      <footer>
        <button disabled={task.running} onClick={revoke}>
          Revoke
        </button>
        <button class="primary" onClick={onClose}>
          Done
        </button>
      </footer>
    </>
  );
}

/** Makes a link to one service, for someone who has no token. */
export function ShareDialog(props: { id: string; service: string; onClose: () => void }): VNode {
  const { id, service, onClose } = props;
  const { api } = useSession();
  const task = useTask<Share>();
  const create = (field: Fields): void => {
    const request = { name: field('name') || undefined, expiresIn: Number(field('expiresIn')) };
    const body = JSON.stringify(request);
    task.run(async ({ show }) => {
      show(await api.json<Share>('POST', `${servicePath(id, service)}/shares`, { body }));
    });
  };
  const name = excerpt(service, 100);
  return (
    <Dialog title={task.output ? `Link to ${name}` : `Share ${name}`} onClose={onClose}>
      {task.output ? (
        <ShareLink share={task.output} onClose={onClose} />
      ) : (
        <Form class="stack" onSubmit={create}>
          <p class="muted">
            Whoever has the link can use this one service, with no token. The link stops working
            when your own token does.
          </p>
          <div class="pair">
            <Field label="Name" hint="Who it is for, as the audit log shows it.">
              {(tie) => <input {...tie} {...VERBATIM} name="name" data-first />}
            </Field>
            <ExpiryField initial="1 hour" required />
          </div>
          <Problem failure={task.failure} />
          <footer>
            <button type="button" onClick={onClose}>
              Cancel
            </button>
            <button type="submit" class="primary" disabled={task.running}>
              Create link
            </button>
          </footer>
        </Form>
      )}
    </Dialog>
  );
}
