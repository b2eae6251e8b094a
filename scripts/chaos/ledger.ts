/** The run's own record. The checks compare what evercrew shows with this. */
import { EventEmitter } from 'node:events';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ModelRequest } from 'evercrew/testing';
import type { Moment } from './plan.ts';
import type { Origin, Report, Start } from './programs/reports.ts';
import type { Reader } from './reader.ts';
import { type Call, type Script, Scripts } from './script.ts';

export const VERDICTS = {
  lost: 'Promise 1, accepted means kept',
  redone: 'Promise 2, finished work is not redone',
  unapproved: 'Only an approved call runs',
  shown: 'Promise 3, shown once',
  stuck: 'Promise 4, nothing hangs',
  failed: 'Promise 4, no failure but those injected',
  bug: 'No bug is logged, and no reply is a 500',
};

export interface Violation {
  verdict: keyof typeof VERDICTS;
  what: string;
  evidence?: unknown;
}

export interface Attempt extends Origin {
  nonce: string;
  at: number;
}

export interface ModelCall extends Attempt, Pick<ModelRequest, 'reports'> {
  /** The same for all attempts at one call. */
  position: string;
  script?: Script;
  step: number;
  /** What it would write if nothing went wrong. */
  text: string;
  isSpoiled: boolean;
  /** The earlier replies and the steers that it was shown, in their own words or in a summary. */
  replies: string[];
  steers: string[];
  /** The nonce of that summary. */
  summary?: string;
  /** The results that it was shown, by call. */
  results: Record<string, string>;
}

export interface ChatRecord {
  id: string;
  reader: Reader;
  /** As accepted, in order. */
  messages: { id: string; turnId: string; script: Script; stop?: 'asked' | 'accepted' }[];
}

export interface JobRecord {
  id: string;
  script: Script;
  reader: Reader;
  steers: string[];
  /** How many answers were accepted. */
  answers: number;
  cancel?: 'asked' | 'accepted';
}

export interface RequestRecord {
  id: string;
  /** Its job, if the callee is hosted. */
  script?: Script;
  /** One for each time that it was asked. */
  outcomes: { result?: unknown; error?: string; at: number }[];
}

export interface RunRecord {
  id: string;
  reader: Reader;
  items: Script[];
  cancel?: 'asked' | 'accepted';
}

export interface Outage {
  victims: string[];
  isBrief: boolean;
  from: number;
  to?: number;
}

export class Ledger {
  readonly scripts = new Scripts();
  readonly chats: ChatRecord[] = [];
  readonly jobs: JobRecord[] = [];
  readonly requests = new Map<string, RequestRecord>();
  readonly runs: RunRecord[] = [];
  /** In the order sent. */
  readonly mail = new Map<string, { route: string; isStored: boolean }>();
  /** By call. */
  readonly decisions = new Map<string, { approved: boolean; sentAt: number; isAccepted?: boolean }>();
  /** By nonce. */
  readonly modelCalls = new Map<string, ModelCall>();
  /** What each call that the model has asked for is to do. */
  readonly calls = new Map<string, Call>();
  /** Each run of a skill or a handler, by the id of its call, task or mail. */
  readonly starts = new Map<string, (Start & Attempt)[]>();
  readonly deaths = new Map<string, number>();
  /** When processes of the deployment were dead or stopped. `isBrief` marks a pause that no lease may expire in. */
  readonly outages: Outage[] = [];
  /** How many stalled readers their server dropped. */
  stalledAndDropped = 0;
  readonly violations: Violation[] = [];
  /** Each tells in which process it happens. */
  readonly moments = new EventEmitter<Record<Moment, [process: string]>>();
  /** The bodies that the webhook's receiver has accepted, by their ids. */
  readonly webhooks = new Map<string, string>();
  /** Called as a skill, a step or a handler starts for the first time. */
  onFirstStart?: (id: string) => void;
  /** When a reader last got a stored event, or some work ended. */
  movedAt = Date.now();
  readonly logs: string;

  constructor(logs: string) {
    this.logs = logs;
  }

  note(source: string, line: string): void {
    appendFileSync(join(this.logs, 'timeline.log'), `${Date.now()} ${source} ${line}\n`);
  }

  violate(verdict: Violation['verdict'], what: string, evidence?: unknown): void {
    this.violations.push({ verdict, what, evidence });
    this.note('violation', what);
  }

  hear(process: string, report: Report): void {
    if (report.type === 'started') {
      if (!this.starts.has(report.id)) this.onFirstStart?.(report.id);
      this.starts.set(report.id, [...(this.starts.get(report.id) ?? []), { ...report, at: Date.now() }]);
    }
    if (report.type === 'started' || report.type === 'finished') this.moments.emit(report.type, process);
    if (report.type === 'stored') Object.assign(this.mail.get(report.id) ?? {}, { isStored: true });
    if (report.type === 'answered') {
      const { id, result, error } = report;
      const request = this.requests.get(id);
      if (request) request.outcomes.push({ result, error, at: Date.now() });
      else this.violate('failed', `The mail ${id} was refused.`, error);
    }
  }

  jobsOf(script: Script): JobRecord[] {
    return this.jobs.filter((job) => job.script === script);
  }

  /** Whether a victim whose name matches was dead or frozen at some time between the two. */
  hadOutage(victim: RegExp, from: number, to: number): boolean {
    const then = this.outages.filter((outage) => !outage.isBrief && outage.from <= to && (outage.to ?? to) >= from);
    return then.some(({ victims }) => victims.some((name) => victim.test(name)));
  }
}
