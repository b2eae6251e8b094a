import { EvercrewError } from '../../protocol/errors.ts';

/** What an access file allows one agent. A list that is left out allows all. */
export interface Rights {
  mayContact?: string[];
  topics?: string[];
  services?: string[];
}

/** The remote agent that a frame came from. */
export interface Sender {
  n: number;
  name: string;
  /** The name whose rights and storage it has. */
  base: string;
  rights: Rights;
  /** Those of any other remote agent, by its `base`. */
  rightsOf(base: string): Rights;
}

export function allows(list: string[] | undefined, ...names: string[]): boolean {
  return !list || names.some((name) => list.includes(name));
}

export function assertAllowed({ name, rights }: Sender, right: keyof Rights, ...names: string[]): void {
  if (allows(rights[right], ...names)) return;
  const verb = { mayContact: 'contact', topics: 'use the topic', services: 'use the service' }[right];
  throw new EvercrewError('FORBIDDEN', `The access file does not let "${name}" ${verb} "${names[0]}".`);
}
