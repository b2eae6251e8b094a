import { z } from 'zod';
import { parseJson } from './transcript.ts';
import { clip, quote } from './words.ts';

/** A job as the worker skills and the injected turns describe it. */
export const Job = z.object({
  jobId: z.string(),
  task: z.string(),
  status: z.string(),
  question: z.string().optional(),
  currentStep: z.string().optional(),
  result: z.string().optional(),
  error: z.string().optional(),
});
export type Job = z.infer<typeof Job>;

export const QUEUE_KEYWORD = /CHECK_WORKERS_(RESULTS|QUESTIONS)_QUEUE/;

/** The jobs that an injected turn reports on. The keywords alone, as a user may type them, report nothing. */
export function readReports(text: string): Job[] {
  if (!QUEUE_KEYWORD.test(text)) return [];
  const lines = text.split('\n');
  return lines.flatMap((line, index) => {
    if (lines[index - 1]?.trim() !== '<worker_reports>') return [];
    return z.array(Job).safeParse(parseJson(line)).data ?? [];
  });
}

export function presentReport({ task, status, question, result = '', error }: Job): string {
  const worker = `The worker on ${quote(task)}`;
  if (question !== undefined) return `${worker} has a question:\n\n${question}\n\nReply here and I will pass it on.`;
  if (status === 'completed') return `${worker} has finished.\n\n${result}`;
  return `${worker} did not finish: ${error ?? status}`;
}

export function presentStatus(jobs: Job[]): string {
  if (jobs.length === 0) return 'This chat has no background jobs yet.';
  const lines = jobs.slice(-20).map(({ jobId, task, status, question, currentStep }) => {
    const detail = question ?? currentStep;
    return `- ${quote(task)} (${jobId}): ${status.replaceAll('_', ' ')}${detail ? `. ${clip(detail, 600)}` : ''}`;
  });
  return [jobs.length > lines.length ? `The last ${lines.length} of ${jobs.length} jobs:` : 'Jobs:', ...lines].join(
    '\n',
  );
}
