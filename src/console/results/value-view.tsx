import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useMemo, useState } from 'preact/hooks';
import type { Value } from '../api/commands.js';
import { number } from '../text/format.js';
import { excerpt } from '../text/visible.js';
import { Icon } from '../ui/icon.js';
import { contentOf, summaryOf } from './content.js';

/** The most characters shown of one result. The download contains the whole result. */
const MAX_SHOWN = 100_000;
/** Longer JSON is not coloured, because colouring needs one element for each token. */
const MAX_COLOURED = 30_000;
const JSON_TOKEN = /("(?:[^"\\]|\\.)*":?|-?\d[\d.e+-]*|true|false|null)/;

function coloured(json: string): ComponentChildren {
  return json.split(JSON_TOKEN).map((part, at) => {
    if (at % 2 === 0) return part;
    const kind = part.endsWith(':') ? 'key' : part.startsWith('"') ? 'string' : 'literal';
    return <span class={kind}>{part}</span>;
  });
}

export function TextView({ text, json }: { text: string; json?: boolean }): VNode {
  const shown = useMemo(() => {
    const start = excerpt(text, MAX_SHOWN);
    return json && start.length <= MAX_COLOURED ? coloured(start) : start;
  }, [text, json]);
  return (
    <pre class="output" tabIndex={0}>
      {shown}
    </pre>
  );
}

function useBlobUrl(part: BlobPart, type: string): string | undefined {
  const [url, setUrl] = useState<string>();
  useLayoutEffect(() => {
    const made = URL.createObjectURL(new Blob([part], { type }));
    setUrl(made);
    return () => URL.revokeObjectURL(made);
  }, [part, type]);
  return url;
}

export function Picture(props: { bytes: Uint8Array<ArrayBuffer>; extension: string }): VNode {
  const url = useBlobUrl(props.bytes, `image/${props.extension}`);
  return <img class="picture" src={url} alt="The picture that the device sent" />;
}

function Download({ part, file }: { part: BlobPart; file: string }): VNode {
  // A blob URL has this page's origin, so the blob gets a type that no browser opens as a page.
  const url = useBlobUrl(part, 'application/octet-stream');
  return (
    <a class="button quiet small" href={url ?? ''} download={file.replace(/[^\w.-]+/g, '_')}>
      <Icon name="download" />
      Download
    </a>
  );
}

/** Shows a complete result. `name` is used as the file name if it is downloaded. */
export function ValueView({ value, name }: { value: Value; name: string }): VNode {
  const content = useMemo(() => contentOf(value, 2), [value]);
  if (content.kind === 'nothing') return <p class="output muted">The command gave no result.</p>;
  if ('bytes' in content) {
    return (
      <>
        {content.kind === 'picture' && <Picture {...content} />}
        <div class="caption">
          {summaryOf(content, 0)}
          <Download part={content.bytes} file={`${name}.${content.extension}`} />
        </div>
      </>
    );
  }
  const { kind, text } = content;
  return (
    <>
      <TextView text={text} json={kind === 'json'} />
      <div class="caption">
        {kind === 'json' ? 'JSON' : text === '' ? 'Empty text' : 'Text'}
        {text.length > MAX_SHOWN &&
          `, the first ${number(MAX_SHOWN)} of ${number(text.length)} characters`}
        <Download
          part={'bytes' in value ? value.bytes : text}
          file={`${name}.${kind === 'json' ? 'json' : 'txt'}`}
        />
      </div>
    </>
  );
}
