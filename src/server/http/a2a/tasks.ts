/** A job as an A2A task, and a message as what a job takes. */
import { Artifact, type Message, Task, TaskState, TaskStatus } from '@a2a-js/sdk';
import { RequestMalformedError } from '@a2a-js/sdk/errors';
import type { NewFile } from '../../../core/files/upload.ts';
import type { SeriesJob } from '../../../core/jobs/series.ts';
import { parseExactJson } from '../../../protocol/exact-json.ts';
import type { JobStatus } from '../../../protocol/job.ts';
import { isRecord, nestsTooDeep } from '../../../protocol/json.ts';
import { MAX_FILES_PER_MESSAGE } from '../../../protocol/limits.ts';
import type { FileInfo } from '../../../protocol/resources.ts';
import { joinTexts } from '../../../protocol/text.ts';
import { decodeDataUrl, fileIdIn, fileNameOf } from '../inline-file.ts';

export const STATES: Record<JobStatus, TaskState> = {
  queued: TaskState.TASK_STATE_SUBMITTED,
  running: TaskState.TASK_STATE_WORKING,
  waiting_for_input: TaskState.TASK_STATE_INPUT_REQUIRED,
  completed: TaskState.TASK_STATE_COMPLETED,
  failed: TaskState.TASK_STATE_FAILED,
  cancelled: TaskState.TASK_STATE_CANCELED,
};

export function taskOf(job: SeriesJob, artifacts: Artifact[], historyLength = Infinity): Task {
  if (historyLength < 0) throw new RequestMalformedError('"historyLength" must not be negative.');
  const all = job.interactions.map(({ from, text }, index) => messageOf(job, String(index), text, from === 'worker'));
  const history = all.slice(Math.max(0, all.length - historyLength));
  return { ...Task.fromJSON({ id: job.id, contextId: job.series, history }), status: statusOf(job), artifacts };
}

/** An approval is given outside A2A, which has `auth-required` for that. */
export function statusOf(job: SeriesJob): TaskStatus {
  const { status, pendingQuestion, pendingApprovals, waitingFor, updatedAt } = job;
  const approvals = pendingApprovals
    .map(({ id, name }) => `A call of ${name} waits for the approval "${id}".`)
    .join('\n');
  const text = pendingQuestion?.text ?? job.error ?? (approvals || (waitingFor?.detail ?? job.currentStep));
  return TaskStatus.fromJSON({
    state: status === 'waiting_for_input' && !pendingQuestion ? TaskState.TASK_STATE_AUTH_REQUIRED : STATES[status],
    message: text && messageOf(job, pendingQuestion?.questionId ?? `status-${updatedAt}`, text, true),
    timestamp: new Date(updatedAt).toISOString(),
  });
}

function messageOf({ id, series }: SeriesJob, name: string, text: string, isAgent: boolean) {
  return {
    messageId: `${id}/${name}`,
    taskId: id,
    contextId: series,
    role: isAgent ? 'ROLE_AGENT' : 'ROLE_USER',
    parts: [{ text }],
  };
}

/** The result, and then each file: whole if it has `base64`, and otherwise by its address. */
export function artifactsOf(
  { result }: SeriesJob,
  files: (FileInfo & { base64?: string })[],
  baseUrl: string,
): Artifact[] {
  const data = objectIn(result ?? '');
  const part = data ? { data, mediaType: 'application/json' } : { text: result, mediaType: 'text/plain' };
  const ofFiles = files.map(({ id, name, type, base64 }) => {
    const content = base64 ? { raw: base64 } : { url: `${baseUrl}/v1/files/${id}` };
    return { artifactId: id, name, parts: [{ ...content, filename: name, mediaType: type }] };
  });
  return [...(result ? [{ artifactId: 'result', name: 'result', parts: [part] }] : []), ...ofFiles].map(
    Artifact.fromJSON,
  );
}

function objectIn(text: string): unknown {
  try {
    const value = text.startsWith('{') && !nestsTooDeep(text) && parseExactJson(text);
    return isRecord(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

export function contentOf({ parts }: Message, baseUrl: string): { text: string; files: (NewFile | string)[] } {
  const texts: string[] = [];
  const files: (NewFile | string)[] = [];
  for (const { content, filename, mediaType } of parts) {
    const name = fileNameOf(filename);
    if (!content) throw new RequestMalformedError('A part must have "text", "data", "raw" or "url".');
    if (content.$case === 'text') texts.push(content.value);
    else if (content.$case === 'data') texts.push(JSON.stringify(content.value));
    else if (content.$case === 'raw') files.push({ name, type: mediaType || undefined, bytes: [content.value] });
    else {
      const file = content.value.startsWith(`${baseUrl}/`)
        ? fileIdIn(content.value)
        : decodeDataUrl(content.value, name);
      // evercrew fetches no URL that a caller names. A skill of the agent may.
      if (file) files.push(file);
      else texts.push(`[A link to ${name}: ${content.value}]`);
    }
  }
  const text = joinTexts(...texts) || (files.length > 0 ? 'See the attached files.' : '');
  if (!text) throw new RequestMalformedError('The message must have a part that is not empty.');
  if (files.length > MAX_FILES_PER_MESSAGE)
    throw new RequestMalformedError(`A message may have at most ${MAX_FILES_PER_MESSAGE} files.`);
  return { text, files };
}
