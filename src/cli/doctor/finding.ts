export interface Finding {
  /** Only a problem fails the command. */
  status: 'ok' | 'note' | 'problem';
  /** What was found and, unless all is well, how to mend it. It never quotes a secret. */
  message: string;
}

export const ok = (message: string): Finding => ({ status: 'ok', message });
export const note = (message: string): Finding => ({ status: 'note', message });
export const problem = (message: string): Finding => ({ status: 'problem', message });
