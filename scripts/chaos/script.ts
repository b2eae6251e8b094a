import { type Random, times } from './random.ts';

export const HOSTED = 'crew';
export const REMOTE = ['north', 'south'] as const;
export type Remote = (typeof REMOTE)[number];

export const SKILLS = {
  work: { once: false, needsApproval: false },
  charge: { once: true, needsApproval: false },
  publish: { once: false, needsApproval: true },
  refund: { once: true, needsApproval: true },
};
export type SkillName = keyof typeof SKILLS;

/** The skill `invoice` has these steps. Between them it waits for a notification, an answer (in a job) and a timer. */
export const STEPS = ['create', 'remind'] as const;
export const SKILL_QUESTION = 'Remind for ';
export const SKILL_ANSWER = 'Yes, for ';

/** What the skill `misbehave` can do to its server. */
export const MISDEEDS = ['stray', 'crash', 'block'] as const;
export type Misdeed = (typeof MISDEEDS)[number];
export const CRASH_CODE = 70;
/** Past the lease, and the heartbeat timeout of the activities that only keep records. */
export const BLOCK_MS = 8000;

/** A prompt whose reply is far more than a socket can buffer. */
export const FLOOD = { prompt: 'Flood.', text: 'Much too much. '.repeat(500_000) };

export type Call =
  | { kind: 'skill'; name: SkillName; ms: number; padding: number; approve: boolean }
  | { kind: 'invoice'; ms: number }
  | { kind: 'peer'; agent: Remote }
  | { kind: 'dispatch'; job: Script };

/** What the model does in one turn, and for a job's first turn also what its person does. */
export interface Script {
  id: string;
  role: 'chat' | 'job';
  /** The calls of each reply before the last. */
  rounds: Call[][];
  /** A job asks a question, and this is the turn after the answer. */
  next?: Script;
  /** The pause before each steer. */
  steersMs: number[];
  cancelMs?: number;
}

export const promptOf = ({ id }: Script) => `Do ${id}.`;
export const resultOf = (script: Script): string => (script.next ? resultOf(script.next) : `Did ${script.id}.`);

/** Writes scripts, and finds them again by their prompts. */
export class Scripts {
  readonly #byPrompt = new Map<string, Script>();

  find(prompt: string): Script | undefined {
    return this.#byPrompt.get(prompt);
  }

  turn(random: Random, id: string): Script {
    const rounds = roundsOf(random);
    if (random.chance(30)) rounds.push([{ kind: 'dispatch', job: this.job(random, `${id}-job`) }]);
    return this.#add({ id, role: 'chat', rounds, steersMs: [] });
  }

  job(random: Random, id: string, { mayCancel = true } = {}): Script {
    const answer = (): Script => this.#add({ id: `${id}-answer`, role: 'job', rounds: roundsOf(random), steersMs: [] });
    return this.#add({
      id,
      role: 'job',
      rounds: roundsOf(random),
      next: random.chance(35) ? answer() : undefined,
      steersMs: times(random.pick([0, 0, 1, 2]), () => random.between(0, 800)),
      cancelMs: mayCancel && random.chance(20) ? random.between(0, 1500) : undefined,
    });
  }

  #add(script: Script): Script {
    this.#byPrompt.set(promptOf(script), script);
    return script;
  }
}

function roundsOf(random: Random): Call[][] {
  return times(random.pick([0, 1, 1, 2]), () => times(random.pick([1, 1, 2]), () => callOf(random)));
}

function callOf(random: Random): Call {
  if (random.chance(12)) return { kind: 'peer', agent: random.pick(REMOTE) };
  if (random.chance(15)) return { kind: 'invoice', ms: random.between(0, 1500) };
  return {
    kind: 'skill',
    name: random.pick(['work', 'work', 'work', 'charge', 'charge', 'publish', 'refund']),
    ms: random.between(20, 700),
    // Long results fill the model's window, and so bring summaries about.
    padding: random.pick([0, 3000]),
    approve: random.chance(70),
  };
}
