import { styleText } from 'node:util';

const WIDTH = Math.min(process.stdout.columns || 100, 100);
const MARGIN = 10;
const IS_COLOURED = process.stdout.isTTY && !process.env.NO_COLOR;

function paint(style: 'bold' | 'dim' | 'cyan' | 'green' | 'red', text: string): string {
  return IS_COLOURED ? styleText(style, text) : text;
}

export function scene(title: string): void {
  console.log(`\n${paint('bold', title)}`);
}

export function speak(speaker: string, text: string): void {
  console.log(paint('cyan', `  ${speaker}`.padEnd(MARGIN)) + wrap(text));
}

export function note(text: string): void {
  console.log(' '.repeat(MARGIN) + paint('dim', wrap(text)));
}

export function verdict(holds: boolean, claim: string): void {
  console.log(paint(holds ? 'green' : 'red', `  ${holds ? 'ok' : 'FAILED'}`.padEnd(MARGIN)) + wrap(claim));
}

function wrap(text: string): string {
  const piece = new RegExp(`(.{1,${Math.max(WIDTH - MARGIN, 30)}}|\\S+)(?: |$)`, 'g');
  const lines = text.split('\n').flatMap((line) => line.match(piece) ?? []);
  return lines.map((line) => line.trimEnd()).join(`\n${' '.repeat(MARGIN)}`);
}
