// The contenders that are not ours. They live in peers/, a package of its own, and each runs in its own process.

import { spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { on } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import WebSocket from 'ws';
import type { Program } from '../scripts/harness/program.ts';
import type { Sandbox } from '../scripts/harness/sandbox.ts';
import { assertToolsRun, type Contender } from './contenders.ts';

type News = { kind: 'open' | 'text' } | { kind: 'end'; toolsRun: number };

/** It only ends a hang. */
const PATIENCE_MS = 300_000;

const pathOf = (name: string) => fileURLToPath(new URL(`./peers/${name}`, import.meta.url));

export function installPeers(): void {
  const stamp = pathOf('node_modules/.installed');
  const wanted = `${process.versions.modules}\n${readFileSync(pathOf('package-lock.json'), 'utf8')}`;
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) return;

  console.error("Installing the peers. LangGraph's SQLite driver may have to be compiled, which takes minutes...");
  for (const command of ['npm ci --ignore-scripts --no-audit --no-fund', 'npm rebuild better-sqlite3']) {
    const { status } = spawnSync(command, { cwd: pathOf(''), shell: true, stdio: ['ignore', 2, 2] });
    if (status !== 0) throw new Error(`"${command}" failed in bench/peers.`);
  }
  writeFileSync(stamp, wanted);
}

export async function startPeer(sandbox: Sandbox, file: string, ...args: string[]): Promise<Contender> {
  const program = sandbox.node(pathOf(file), ...args);
  const url = await program.printed(/ws:\S+(?=\n)/);

  return async () => {
    const id = randomUUID();
    const socket = new WebSocket(`${url}/${id}`);
    const next = newsFrom(socket, program);
    await next();
    return {
      workflowId: id,
      async takeTurn(prompt, onText) {
        socket.send(prompt.text);
        for (;;) {
          const news = await next();
          if (news.kind === 'end') return assertToolsRun(prompt, news.toolsRun);
          onText?.();
        }
      },
    };
  };
}

function newsFrom(socket: WebSocket, program: Program): () => Promise<News> {
  const messages = on(socket, 'message', { close: ['close'] });
  return async () => {
    const timer = setTimeout(() => socket.terminate(), PATIENCE_MS);
    const { done, value } = await messages.next().finally(() => clearTimeout(timer));
    if (done) throw new Error(`A peer ended or hung:\n${program.output.slice(-5000)}`);
    return JSON.parse(String(value[0]));
  };
}
