/** What depends on what. */
import type { StepDefinition } from './pipeline.ts';
import { pathsIn, RESERVED_ROOTS, rootOf } from './pipeline-template.ts';

/** The fields that are worked out for each item. */
export function callOf({ agent, capability, message, task, input }: StepDefinition) {
  return JSON.parse(JSON.stringify({ agent, capability, message, task, input })) as Pick<
    StepDefinition,
    'agent' | 'capability' | 'message' | 'task' | 'input'
  >;
}

export function pathsOf(step: StepDefinition) {
  return [...pathsIn({ ...callOf(step), forEach: step.forEach, when: step.when })];
}

/** The ids of the steps that one waits for: those it lists, and those its templates name. */
export function needsOf(step: StepDefinition): string[] {
  const named = pathsOf(step).map(({ path }) => rootOf(path));
  return [...new Set([...(step.dependsOn ?? []), ...named.filter((root) => !RESERVED_ROOTS.includes(root))])];
}

/** A path that comes back to its first node, if any can be reached from `starts`. */
export function findCycle(starts: Iterable<string>, next: (node: string) => string[]): string[] | undefined {
  const cleared = new Set<string>();
  const trail: string[] = [];
  const visit = (node: string): string[] | undefined => {
    if (cleared.has(node)) return undefined;
    if (trail.includes(node)) return [...trail.slice(trail.indexOf(node)), node];
    trail.push(node);
    const cycle = firstOf(next(node));
    trail.pop();
    cleared.add(node);
    return cycle;
  };
  const firstOf = (nodes: Iterable<string>) => {
    for (const node of nodes) {
      const cycle = visit(node);
      if (cycle) return cycle;
    }
    return undefined;
  };
  return firstOf(starts);
}
