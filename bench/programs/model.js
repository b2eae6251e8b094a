// The instant model, in a process of its own. What it does depends on the prompt. Unlike `scriptedModel`, it keeps no
// record and takes any client's dialect.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text as readText } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { asks, calls, says, stalls } from 'evercrew/testing';
import { readRequest } from '../../dist/src/sdk/testing/model-request.js';
import { sendReply } from '../../dist/src/sdk/testing/wire.js';

const REPLY = says(Array.from({ length: 20 }, (_, index) => `word${index}`).join(' '));

const KILOBYTE = 'word '.repeat(200);

/** A long text in pieces of 1 KB. It keeps to the clock, so a slow reader does not slow it. */
async function* write(megabytes, megabytesPerSecond = Number.POSITIVE_INFINITY) {
  const startedAt = performance.now();
  for (let piece = 0; piece < megabytes * 1000; piece++) {
    const earlyMs = startedAt + piece / megabytesPerSecond - performance.now();
    if (earlyMs > 0) await sleep(earlyMs);
    yield KILOBYTE;
  }
}

async function decide({ prompt, results }, response) {
  const [verb, name, rounds = 1, msPerCall = 0] = prompt.split(' ');
  if (verb === 'call' && Number(msPerCall) > 0) await sleep(Number(msPerCall));
  if (verb === 'call' && results.length < Number(rounds)) return calls(name, { key: 'a' });
  if (verb === 'search')
    return results.length > 0
      ? says(JSON.stringify(results[0]))
      : calls('_sre_Read_Value', { ref: name, search: prompt.split(' ')[2] });
  if (verb === 'echo') return says(name);
  if (verb === 'write') return { text: write(...prompt.split(' ').slice(1).map(Number)) };
  if (verb === 'ask') return asks('Go on?');
  if (verb !== 'stall') return REPLY;

  response.once('close', () => console.log(`closed ${name}.`));
  console.log(`stalled ${name}.`);
  return stalls('Thinking');
}

const server = createServer({ keepAliveTimeout: 0 }, async (incoming, response) => {
  const text = await readText(incoming).catch(() => undefined);
  if (text === undefined) return;
  const reply = await decide(readRequest(text, incoming.headers), response);
  await sendReply(response, reply, { model: 'instant', chars: text.length });
});
await once(server.listen(0, '127.0.0.1'), 'listening');

console.log(`http://127.0.0.1:${server.address().port}/v1`);
// It ends when the benchmark has gone.
process.stdin.resume().on('end', () => process.exit());
