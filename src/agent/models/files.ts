/** Sends a transcript's images and PDFs, and finds out which of them a server refuses. No API says that beforehand. */
import { unshownNote } from '../../protocol/prompts.ts';
import { type Endpoint, sourceOf } from './endpoint.ts';
import { type Entry, ModelError, type ModelFile, type ModelRequest } from './types.ts';

/** Providers refuse requests of 20 to 50 MB, and base64 adds a third. */
const MAX_REQUEST_BYTES = 15 * 1024 * 1024;
const MAX_REQUEST_FILES = 50;
const MAX_REMEMBERED = 10_000;

/** Some servers answer 500 to a file that they cannot take. */
const ABOUT_FILES = /image|pdf|\bfiles?\b|document|vision|multi-?modal|media.?type|mmproj/i;

/** These may speak of images too, as in a limit on images per minute. */
const BUSY = /\b(408|429|503|529)\b/;

/** Whether a model took a file, by the model's source and the file's id. Forgetting costs one refused request. */
const verdicts = new Map<string, boolean>();

/** Makes the call. If it is refused, it is made again with fewer files, so that no file can spoil a chat for good. */
export async function withFiles<Reply>(
  endpoint: Endpoint,
  request: ModelRequest,
  call: (request: ModelRequest) => Promise<Reply>,
): Promise<Reply> {
  const all = request.transcript.flatMap(filesIn);
  if (all.length === 0) return call(request);
  const keyOf = ({ id }: ModelFile) => `${sourceOf(endpoint)} ${id}`;
  const wanted = await load(
    request,
    all.filter((file) => verdicts.get(keyOf(file)) !== false),
  );
  const newest = request.transcript.map(filesIn).findLast((files) => files.length > 0) ?? [];
  let first: unknown;
  for (const files of selections(wanted, newest, (file) => verdicts.has(keyOf(file)))) {
    try {
      const transcript = showing(request.transcript, files);
      request.onSending?.(transcript);
      const reply = await call({ ...request, transcript });
      if (verdicts.size > MAX_REMEMBERED) verdicts.clear();
      for (const file of wanted) verdicts.set(keyOf(file), files.includes(file));
      return reply;
    } catch (error) {
      if (!mayBeCausedByFiles(error, request)) throw error;
      first ??= error;
      request.onReset();
    }
  }
  throw first;
}

/** A transcript in which only these files are sent, and the model is told that it cannot see the others. */
export function showing(transcript: Entry[], sent: ModelFile[]): Entry[] {
  return transcript.map((entry) => {
    if (entry.role !== 'user' || !entry.files) return entry;
    const files = sent.filter(({ id }) => entry.files?.some((file) => file.id === id));
    const unshown = entry.files.filter(({ id }) => !files.some((file) => file.id === id));
    return { role: 'user', text: unshown.length > 0 ? `${entry.text}\n${unshownNote(unshown)}` : entry.text, files };
  });
}

function filesIn(entry: Entry): ModelFile[] {
  return (entry.role === 'user' && entry.files) || [];
}

/** The latest files that fit into one request. A file that is in several messages is sent, and counted, with each. */
async function load({ loadFile }: ModelRequest, files: ModelFile[]): Promise<ModelFile[]> {
  const loaded = new Map<string, ModelFile>();
  let [bytes, count] = [0, 0];
  for (const file of files.toReversed()) {
    const times = files.filter(({ id }) => id === file.id).length;
    const fits = bytes + times * file.size <= MAX_REQUEST_BYTES && count + times <= MAX_REQUEST_FILES;
    if (!loadFile || !fits || loaded.has(file.id)) continue;
    bytes += times * file.size;
    count += times;
    loaded.set(file.id, { ...file, base64: (await loadFile(file.id)).toString('base64') });
  }
  return [...loaded.values()].reverse();
}

/** What to send, from the most to the least. None comes twice. `newest` are the files of the last message that has any. */
function selections(files: ModelFile[], newest: ModelFile[], wasTaken: (file: ModelFile) => boolean): ModelFile[][] {
  const isImage = ({ type }: ModelFile) => type.startsWith('image/');
  const isNewest = ({ id }: ModelFile) => newest.some((file) => file.id === id);
  const choices = [
    files,
    files.filter((file) => wasTaken(file) || isImage(file)),
    files.filter((file) => wasTaken(file) || !isImage(file)),
    // A process that has just started knows nothing of the earlier messages' files.
    files.filter((file) => wasTaken(file) || isNewest(file)),
    files.filter((file) => wasTaken(file) || !isNewest(file)),
    files.filter(wasTaken),
    [],
  ];
  choices.sort((a, b) => b.length - a.length);
  return [...new Map(choices.map((choice) => [choice.map(({ id }) => id).join(), choice])).values()];
}

/** A request that is too long is summarized instead, which must not cost the newest message its files. */
function mayBeCausedByFiles(error: unknown, { isLastAttempt = false }: ModelRequest): boolean {
  if (!(error instanceof ModelError) || error.overflow?.certainty === 'certain') return false;
  const isBusy = error.retryAfterMs !== undefined || BUSY.test(error.message);
  if (isBusy && !error.isLasting) return false;
  return ABOUT_FILES.test(error.message) || (error.isLasting ? !error.isUnavailable : isLastAttempt);
}
