/** How a run's steps are put into words. */
import type { StepInfo } from '../../protocol/pipeline.ts';
import { describeWait } from '../describe.ts';
import { duration, oneLine } from '../text.ts';

export function describeProgress({ total, completed, failed }: NonNullable<StepInfo['progress']>): string {
  return `${completed + failed}/${total} items${failed > 0 ? `, ${failed} failed` : ''}`;
}

/** How long it took, or has taken so far. */
export function describeSpan({ startedAt, completedAt = Date.now() }: Pick<StepInfo, 'startedAt' | 'completedAt'>) {
  if (startedAt === undefined) return '';
  const ms = Math.max(0, completedAt - startedAt);
  return ms < 60_000 ? `${(ms / 1000).toFixed(1)}s` : duration(ms);
}

/** All that there is to say beside its status and time, on one line. */
export function describeDetail({ progress, waitingFor, error }: StepInfo): string {
  const parts = [progress && describeProgress(progress), waitingFor && describeWait(waitingFor), error];
  return oneLine(parts.filter(Boolean).join('. '), 500);
}
