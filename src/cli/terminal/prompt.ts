import { divert, writeOut } from '../print.ts';
import { dim } from '../style.ts';
import { Editor, type Keys } from './editor.ts';
import { LiveOutput } from './live-output.ts';
import { STDOUT } from './output.ts';

/** With this on, a terminal marks where a paste begins and ends, so that its line breaks send nothing. */
const MARK_PASTES = { on: '\x1b[?2004h', off: '\x1b[?2004l' };

export interface Prompt {
  output: LiveOutput;
  editor: Editor;
  /** Restores the terminal to how it was. */
  close(): void;
}

/** Takes over the terminal: its keys, and whatever else this process writes to it, such as a skill's log. */
export function openPrompt(keys: Pick<Keys, 'onSubmit' | 'onInterrupt' | 'onEnd'>, history: string[]): Prompt {
  const { stdin, stdout, stderr } = process;
  const output = new LiveOutput(STDOUT);
  const redraw = () => output.redraw();
  const setRaw = (isRaw: boolean) => {
    stdin.setRawMode(isRaw);
    writeOut(isRaw ? MARK_PASTES.on : MARK_PASTES.off);
  };
  const onSuspend = () => {
    if (process.platform === 'win32') return;
    output.hide();
    setRaw(false);
    // The whole process group, as the terminal itself would, or an `npm run` above would keep the shell waiting.
    process.kill(0, 'SIGTSTP');
    setRaw(true);
  };

  const onChange = () => output.refresh();
  const editor = new Editor(stdin, { ...keys, onChange, onClear: () => output.clear(), onSuspend }, history);
  output.showTyping(() => editor.typing);
  const log = (text: string) => text.trim() && output.note({ text: text.trimEnd(), paint: dim });
  const restores = [stdout, stderr].filter((stream) => stream.isTTY).map((stream) => divert(stream, log));

  function close(): void {
    process.off('exit', close);
    stdout.off('resize', redraw);
    for (const restore of restores) restore();
    output.close();
    setRaw(false);
    stdin.removeAllListeners('keypress').pause();
  }

  process.on('exit', close);
  stdout.on('resize', redraw);
  // A terminal that has been closed fails every call, which must not keep the process from winding down.
  for (const stream of [stdin, stdout]) stream.on('error', keys.onEnd);
  setRaw(true);
  stdin.resume();
  return { output, editor, close };
}
