// A stand-in for a model: a fixed script behind streamed Chat Completions, so that nothing needs a key.
import { setTimeout as sleep } from 'node:timers/promises';
import { type ModelRequest, type ScriptedModel, scriptedModel } from 'evercrew/testing';
import { chatReply } from './chat-script.ts';
import { type Reply, toExchanges } from './transcript.ts';
import { workerReply } from './worker-script.ts';

const MAX_PIECES = 60;
const PIECE_MS = 20;

/** Listens on a free loopback port, without keeping the process alive. */
export async function startDemoModel(): Promise<ScriptedModel> {
  const server = await scriptedModel((request) => {
    // The record of requests is meant for tests, and here it would grow for as long as the process runs.
    server.requests.length = 0;
    const { text = '', calls } = demoReply(request);
    return { text: typeOut(text), calls };
  });
  return server;
}

/** The next step of a chat or a worker. It follows from the request alone, so a restart changes nothing. */
export function demoReply({ from, tools, messages }: ModelRequest): Reply {
  if (from === 'worker') return workerReply(toExchanges(messages));
  if (tools.includes('_sre_Worker_Dispatch')) return chatReply(toExchanges(messages));
  return { text: 'I am a scripted demo model, not an AI, and my script covers only agents in worker mode.' };
}

/** Word by word, in bigger pieces for a long text so that no reply drags. */
async function* typeOut(text: string): AsyncGenerator<string> {
  const words = text.split(/(?= )/).filter(Boolean);
  const size = Math.ceil(words.length / MAX_PIECES);
  for (let start = 0; start < words.length; start += size) {
    yield words.slice(start, start + size).join('');
    await sleep(PIECE_MS);
  }
}
