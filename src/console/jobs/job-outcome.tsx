import type { ComponentChildren, VNode } from 'preact';
import { isFinal } from '../../protocol/job.ts';
import type { JobSummary } from '../../protocol/views.ts';
import { api } from '../api/api.ts';
import { LongText } from '../ui/long-text.tsx';

interface Props {
  job: JobSummary;
  frame(title: string, content: ComponentChildren): VNode;
}

/** A job's result, or what it had written when it failed or was cancelled. */
export function JobOutcome({ job: { id, status, result, isTyped, progress }, frame }: Props) {
  if (result) {
    const content = <LongText as={isTyped ? 'code' : 'result'} value={result} />;
    return frame(
      isTyped ? 'Typed result' : 'Result',
      result.text ? content : <p class="muted">The result is empty.</p>,
    );
  }
  if (!progress || !isFinal(status)) return null;
  const loadWhole = async () => (await api.getJob(id)).partialResult;
  return frame(
    'Partial result',
    <LongText as="result" value={{ text: progress, isCut: progress.startsWith('…') }} loadWhole={loadWhole} />,
  );
}
