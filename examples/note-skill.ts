import { appendFile, mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Agent } from 'evercrew';
import { z } from 'zod';

/** Lets an agent add to one file of notes, each time only after a person has approved. */
export function addNoteSkill(agent: Pick<Agent, 'addSkill'>, file: string): void {
  agent.addSkill({
    name: 'save_note',
    description: "Adds a note to the user's notes. Use it only when asked to.",
    inputs: z.object({ text: z.string().min(1).max(4000) }),
    needsApproval: true,
    // Appending twice would double the note, so a call that a crash cuts off is not run again.
    once: true,
    async process({ text }) {
      await mkdir(dirname(file), { recursive: true });
      await appendFile(file, `${text.trim()}\n\n`);
      return { savedIn: file };
    },
  });
}
