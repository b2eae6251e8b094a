import { useSignal } from '@preact/signals';
import { useRef } from 'preact/hooks';
import { messageOf } from '../../protocol/errors.ts';
import { MAX_FILES_PER_MESSAGE } from '../../protocol/limits.ts';
import type { FileInfo } from '../../protocol/resources.ts';
import { api } from '../api/api.ts';
import { draftOf, editDraft } from '../data/drafts.ts';
import { Button } from './button.tsx';

/** Uploads files into a draft. One that fails does not hold back the others. */
export function useUploads(name: string) {
  const pending = useSignal(0);
  const error = useSignal<string>();

  async function add(files: File[]): Promise<void> {
    error.value = undefined;
    pending.value += files.length;
    for (const file of files) {
      try {
        if (draftOf(name).peek().files.length >= MAX_FILES_PER_MESSAGE)
          throw new Error(`A message may have at most ${MAX_FILES_PER_MESSAGE} files.`);
        const info = await api.uploadFile(file);
        editDraft(name, { files: [...draftOf(name).peek().files, info] });
      } catch (failure) {
        error.value = `"${file.name}" was not attached. ${messageOf(failure)}`;
      }
      pending.value--;
    }
  }
  return { isBusy: pending.value > 0, error: error.value, add };
}

export function AttachButton({ uploads }: { uploads: ReturnType<typeof useUploads> }) {
  const picker = useRef<HTMLInputElement>(null);
  return (
    <>
      <input
        ref={picker}
        type="file"
        name="files"
        multiple
        hidden
        onChange={({ currentTarget }) => {
          uploads.add([...(currentTarget.files ?? [])]);
          currentTarget.value = '';
        }}
      />
      <Button
        kind="quiet"
        icon={uploads.isBusy ? 'spinner' : 'clip'}
        label="Attach files"
        onClick={() => picker.current?.click()}
      />
    </>
  );
}

export function fileIds(files: FileInfo[]): string[] | undefined {
  return files.length > 0 ? files.map(({ id }) => id) : undefined;
}
