import { z } from 'zod';
import { Job, presentReport, presentStatus, QUEUE_KEYWORD, readReports } from './reports.ts';
import { type Exchange, type FinishedCall, type Reply, resultsOf } from './transcript.ts';
import { clip, MAX_READ_CHARS, opensAsRequest, quote, SUGGESTION, wordsOf } from './words.ts';

const TRY = `Try: "${SUGGESTION}"`;
const SCRIPTED = 'I am a scripted demo model, not an AI';
const REAL_MODEL = 'For a real model, set OPENAI_API_KEY, ANTHROPIC_API_KEY or OPENAI_BASE_URL and start again.';
const HELP = `Hello! ${SCRIPTED}, but the work I hand out is real: a background worker searches and reads the files in \
this folder, asks you a question, and reports back here, even if you kill the server meanwhile.\n\n${TRY}\n\n\
You can also say "status", "cancel", or "save a note: …", which needs your approval. ${REAL_MODEL}`;

const GREETING =
  /^(hi|hello|hey|good (morning|afternoon|evening)|hola|bonjour|hallo|ciao|olá|привет|你好|こんにちは)( |$)/;
const ASKS_FOR_HELP =
  /^help( me)?$|\b(what (else )?can you do|(who|what|how) are you|are you (an? |still )?(ai|real|there))\b/;
const ASKS_FOR_STATUS = /\b(status|progress|jobs|any (news|updates?)|how('s| is) it going|(done|finished) yet)\b/;
const ASKS_TO_CANCEL = /^((please|can you|could you|actually|ok) )*(cancel|stop|abort|never ?mind)\b/;
const ASKS_FOR_NOTE = /^(?:please )?(?:save|take|make) a note\b(?: that)?[\s:,]*(?=[^\s:,])/i;

type Intent = 'empty' | 'note' | 'keyword' | 'cancel' | 'status' | 'request' | 'help' | 'thanks' | 'question' | 'other';

/** The main agent's next step: answer, hand out work, or pass on what a worker or the user has said. */
export function chatReply(exchanges: Exchange[]): Reply {
  const current = exchanges.at(-1);
  if (!current) return { text: HELP };
  if (current.calls.length > 0) return afterCalls(current);

  // Reports whose own turn was stopped, or failed, are still owed to the user.
  const unanswered = exchanges.slice(exchanges.findLastIndex((exchange) => exchange.isAnswered) + 1);
  const reports = unanswered.flatMap(({ text }) => readReports(text)).map(presentReport);
  const reply = readReports(current.text).length > 0 ? {} : firstStep(current.text, exchanges);
  return { ...reply, text: [...reports, reply.text].filter(Boolean).join('\n\n') };
}

function intentOf(text: string): Intent {
  const words = wordsOf(text);
  const plain = words.join(' ');
  if (words.length === 0) return 'empty';
  if (QUEUE_KEYWORD.test(text)) return 'keyword';
  if (ASKS_FOR_NOTE.test(text.slice(0, MAX_READ_CHARS))) return 'note';
  if (ASKS_TO_CANCEL.test(plain)) return 'cancel';
  const isRequest = opensAsRequest(text);
  if (ASKS_FOR_STATUS.test(plain) && words.length <= (isRequest ? 4 : 8)) return 'status';
  // "Read the first one" answers a worker; it does not ask for another.
  if (isRequest && words.length > 5) return 'request';
  if (!isRequest && (ASKS_FOR_HELP.test(plain) || (GREETING.test(plain) && words.length <= 4))) return 'help';
  if (/^(thanks|thank you|bye|goodbye)\b/.test(plain) && words.length <= 4) return 'thanks';
  return words.length > 2 && /[?？]$/.test(text.trimEnd()) ? 'question' : 'other';
}

function firstStep(text: string, exchanges: Exchange[]): Reply {
  switch (intentOf(text)) {
    case 'empty':
      return { text: `I found no words in that. ${SCRIPTED}. ${TRY}` };
    case 'keyword':
      return { text: 'That keyword is how evercrew hands me news of workers; typing it does nothing. Try "status".' };
    case 'note':
      return {
        text: 'Saving a note needs your approval.',
        calls: [{ name: 'save_note', arguments: { text: clip(text, MAX_READ_CHARS).replace(ASKS_FOR_NOTE, '') } }],
      };
    case 'help':
      return { text: HELP };
    case 'thanks':
      return { text: 'Any time. This chat and its jobs will be here when you come back.' };
    case 'status':
    case 'cancel':
      return { calls: [{ name: '_sre_Worker_List', arguments: {} }] };
    case 'other': {
      // A question may have been answered or cancelled over HTTP, so only the list can tell whether it is open.
      const wasAsked = exchanges.some((past) => readReports(past.text).some((job) => job.question !== undefined));
      return wasAsked ? { calls: [{ name: '_sre_Worker_List', arguments: {} }] } : dispatchIfLong(text);
    }
    default:
      return dispatchIfLong(text);
  }
}

function dispatchIfLong(text: string): Reply {
  if (opensAsRequest(text) || wordsOf(text).length >= 8) {
    return { calls: [{ name: '_sre_Worker_Dispatch', arguments: { task: clip(text.trim(), MAX_READ_CHARS) } }] };
  }
  return {
    text: `${SCRIPTED}, so I have no answer to ${quote(text)}. I can research this folder. ${TRY} ${REAL_MODEL}`,
  };
}

function afterCalls({ text, calls }: Exchange): Reply {
  const acts = calls.filter((call) => call.name !== '_sre_Worker_List' || call.error !== undefined);
  if (acts.length > 0) return { text: acts.map(confirm).join('\n') };

  const jobs = resultsOf(calls, '_sre_Worker_List', z.object({ jobs: z.array(Job) })).at(-1)?.jobs ?? [];
  const intent = intentOf(text);
  if (intent === 'status') return { text: presentStatus(jobs) };
  if (intent === 'cancel') return cancel(text, jobs);

  const waiting = jobs.filter((job) => job.status === 'waiting_for_input');
  const job = waiting.find(({ jobId }) => text.includes(jobId)) ?? waiting[0];
  if (!job) return dispatchIfLong(text);
  return {
    calls: [{ name: '_sre_Worker_Answer', arguments: { jobId: job.jobId, answer: clip(text, MAX_READ_CHARS) } }],
  };
}

/** Cancels the jobs that the user names, or all on "all", or else the latest. */
function cancel(text: string, jobs: Job[]): Reply {
  const open = jobs.filter((job) => ['queued', 'running', 'waiting_for_input'].includes(job.status));
  let chosen = /\b(all|everything|both)\b/i.test(text) ? open : open.slice(-1);
  if (jobs.some(({ jobId }) => text.includes(jobId))) chosen = open.filter(({ jobId }) => text.includes(jobId));
  if (chosen.length === 0) return { text: 'There is no such unfinished job, so I cancelled nothing.' };
  return { calls: chosen.map(({ jobId }) => ({ name: '_sre_Worker_Cancel', arguments: { jobId } })) };
}

function confirm({ name, args, result, error }: FinishedCall): string {
  if (error !== undefined) return `That did not work: ${error}`;
  const note = z.object({ savedIn: z.string() }).safeParse(result).data;
  if (note) return `I saved the note in \`${note.savedIn}\`.`;
  const Fields = z.object({ jobId: z.string(), status: z.string().optional() });
  const job = Fields.safeParse(result).data ?? Fields.safeParse(args).data;
  if (name === '_sre_Worker_Cancel') return `I cancelled ${job?.jobId}.`;
  if (name === '_sre_Worker_Answer') return `I passed your answer to ${job?.jobId}. Its report will appear here.`;
  const state = job?.status === 'queued' ? 'will start when a slot is free' : 'is on it';
  return `A background worker ${state} (${job?.jobId}). Being scripted, it searches this folder for your key words. \
Keep chatting; its questions and its report will appear here.`;
}
