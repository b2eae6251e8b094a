import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { calls, scriptedModel } from 'evercrew/testing';

/** A promise with its resolver, for holding a model or a skill until the test lets it go. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/**
 * The model and the skill that tests/fixtures/crew.js calls, shared by many tests at once: each prompt brings its own
 * script. Any other prompt is echoed, and workers' reports are read out.
 */
export async function startStage() {
  const plays = new Map();
  const chores = new Map();

  const summaries = { requests: [], steps: [] };

  const model = await scriptedModel((request) => {
    if (request.from === 'summary') return summaries.steps.shift() ?? `Summary ${summaries.requests.push(request)}.`;
    const play =
      plays.get(request.prompt) ?? request.reports.map(({ task }) => plays.get(task)?.surfacing).find(Boolean);
    play?.requests.push(request);
    const step = play?.steps.shift();
    if (step !== undefined) return typeof step === 'function' ? step(request) : step;
    if (request.reports.length > 0) {
      return request.reports.map((report) => `News: ${report.result ?? report.question ?? report.error}`).join('\n');
    }
    if (play) throw new Error(`A call too many for "${request.prompt}".`);
    return `Echo: ${request.prompt}`;
  });

  const skillHost = createServer(async (request, response) => {
    const { name, ...context } = await json(request);
    const chore = chores.get(name);
    const run = { ...context, isAborted: false };
    response.once('close', () => {
      run.isAborted = !response.writableFinished;
    });
    const step = chore.steps[chore.runs.push(run) - 1] ?? { error: 'A run too many.' };
    response.end(JSON.stringify((typeof step === 'function' ? await step(run) : step) ?? {}));
  });
  await once(skillHost.listen(0, '127.0.0.1'), 'listening');

  return {
    model,
    /** The requests for a summary that were answered by default, and replies to give before that. */
    summaries,
    env: { OPENAI_BASE_URL: model.baseURL, SKILL_HOST: `http://127.0.0.1:${skillHost.address().port}` },

    /** Scripts the model's replies to one prompt, and returns that prompt as `text`. */
    play(...steps) {
      const play = { text: `Prompt ${plays.size + 1}.`, steps, requests: [] };
      /** Scripts the chat's replies to the reports on a job with this task. */
      play.whenSurfaced = (...replies) => {
        play.surfacing = { steps: replies, requests: [] };
        return play.surfacing;
      };
      plays.set(play.text, play);
      return play;
    },

    /** Scripts the runs of one skill call, each `{result}` or `{error}`. `call` is the model's request for it. */
    chore(...steps) {
      const name = `chore-${chores.size + 1}`;
      const chore = { steps, runs: [], call: calls('work', { name }), callAs: (skill) => calls(skill, { name }) };
      chores.set(name, chore);
      return chore;
    },

    async close() {
      skillHost.close().closeAllConnections();
      await model.close();
      model.verify();
    },
  };
}

/** A run of a skill that never returns. */
export const hangs = () => new Promise(() => {});
