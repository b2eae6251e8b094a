import { useSignal } from '@preact/signals';
import { useEffect, useMemo } from 'preact/hooks';
import type { FileInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { useAction } from '../data/action.ts';
import { useLive } from '../live/live.ts';
import { Button } from './button.tsx';
import { Revealed } from './code.tsx';
import { Dialog } from './dialog.tsx';
import { bytes } from './format.ts';
import { Icon } from './icon.tsx';
import { LongText } from './long-text.tsx';
import { ErrorMessage, Pending } from './notices.tsx';
import { saveAs } from './save-file.ts';

const MAX_PREVIEW_BYTES = 20 * 1024 * 1024;
const IMAGE = /^image\/(png|jpeg|gif|webp)$/;
const TEXT = /^text\/|json|xml|yaml/;

export function Files({ files, onRemove }: { files?: FileInfo[]; onRemove?(file: FileInfo): void }) {
  if (!files?.length) return null;
  return (
    <ul class="files" aria-label="Files">
      {files.map((file) => (
        <FileChip key={file.id} file={file} onRemove={onRemove} />
      ))}
    </ul>
  );
}

function FileChip({ file, onRemove }: { file: FileInfo; onRemove?(file: FileInfo): void }) {
  const { id, name, type, size } = file;
  const saving = useAction();
  const isShown = useSignal(false);
  const show = (next: boolean) => () => {
    isShown.value = next;
  };
  const save = () => saving.run(async () => saveAs(name, await (await api.downloadFile(id)).blob()));
  return (
    <li>
      <Icon name="file" />
      <span class="ellipsis">
        <Revealed text={name} />
      </span>
      <span class="muted small number">{bytes(size)}</span>
      {size <= MAX_PREVIEW_BYTES && (IMAGE.test(type) || TEXT.test(type)) && (
        <Button kind="quiet" icon="eye" label={`Preview ${name}`} onClick={show(true)} />
      )}
      {onRemove ? (
        <Button kind="quiet" icon="close" label={`Remove ${name}`} onClick={() => onRemove(file)} />
      ) : (
        <Button kind="quiet" icon={saving.isBusy ? 'spinner' : 'download'} label={`Download ${name}`} onClick={save} />
      )}
      <ErrorMessage error={saving.error} />
      {isShown.value && (
        <Dialog title={name} kind="wide" onClose={show(false)}>
          <Preview file={file} />
          <div class="row end">
            <Button onClick={show(false)}>Close</Button>
          </div>
        </Dialog>
      )}
    </li>
  );
}

function Preview({ file: { id, name, type } }: { file: FileInfo }) {
  const { data, error } = useLive<Blob | string>(id, {
    async load(signal) {
      const content = await (await api.downloadFile(id, { signal })).blob();
      return IMAGE.test(type) ? new Blob([content], { type }) : decode(new Uint8Array(await content.arrayBuffer()));
    },
    isFinal: () => true,
  });
  const address = useMemo(() => (data instanceof Blob ? URL.createObjectURL(data) : ''), [data]);
  useEffect(() => () => URL.revokeObjectURL(address), [address]);
  if (data === undefined) return <Pending error={error} />;
  return typeof data === 'string' ? <LongText as="code" value={{ text: data }} /> : <img src={address} alt={name} />;
}

/** Windows programs save text as UTF-16 with a byte order mark, or in their own code page. */
function decode(content: Uint8Array): string {
  const marked = { 65534: 'utf-16le', 65279: 'utf-16be' }[(content[0] ?? 0) * 256 + (content[1] ?? 0)];
  try {
    return new TextDecoder(marked, { fatal: true }).decode(content);
  } catch {
    return new TextDecoder(marked ?? 'windows-1252').decode(content);
  }
}
