import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { devicePath } from '../api/api.js';
import type { Device } from '../api/types.js';
import { useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { namesIn } from '../text/format.js';
import { visible } from '../text/visible.js';
import { type Fields, Form, VERBATIM } from '../ui/form.js';
import { Icon } from '../ui/icon.js';
import { Tags } from '../ui/labels.js';
import { Problem } from '../ui/notices.js';

/**
 * Edits a device's tags. It shows the server's state, so a change appears when its event arrives.
 */
export function TagEditor({ device: { id, tags } }: { device: Device }): VNode {
  const { api, rights } = useSession();
  const task = useTask();
  const input = useRef<HTMLInputElement>(null);
  if (!rights.manage) return tags.length > 0 ? <Tags tags={tags} /> : <>None</>;
  const change = (body: object): void => {
    task.run(() => api.send('PATCH', devicePath(id), { body: JSON.stringify(body) }));
    input.current?.focus();
  };
  const add = (field: Fields, form: HTMLFormElement): void => {
    change({ addTags: namesIn(field('tags')) });
    form.reset();
  };
  return (
    <>
      <Form class="tags" onSubmit={add}>
        {tags.map((tag) => (
          <span key={tag} class="tag">
            {visible(tag)}
            <button
              type="button"
              aria-label={`Remove ${visible(tag)}`}
              onClick={() => change({ removeTags: [tag] })}
            >
              <Icon name="close" />
            </button>
          </span>
        ))}
        <input
          ref={input}
          name="tags"
          aria-label="Add a tag"
          placeholder="Add a tag"
          required
          {...VERBATIM}
        />
      </Form>
      <Problem failure={task.failure} />
    </>
  );
}
