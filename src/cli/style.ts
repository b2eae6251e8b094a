import { styleText } from 'node:util';

export type TextStyle = (text: string) => string;

const { NO_COLOR, FORCE_COLOR, TERM } = process.env;

/** Whether a stream is a terminal that can move its cursor. */
export const isScreen = (stream: { isTTY?: boolean }) => Boolean(stream.isTTY) && TERM !== 'dumb';

const isColored = !NO_COLOR && (FORCE_COLOR ? FORCE_COLOR !== '0' : isScreen(process.stdout));

function style(format: Parameters<typeof styleText>[0]): TextStyle {
  return (text) => (isColored && text ? styleText(format, text, { validateStream: false }) : text);
}

export const plain: TextStyle = (text) => text;
export const bold = style('bold');
export const dim = style('dim');
export const red = style('red');
export const green = style('green');
export const yellow = style('yellow');
export const cyan = style('cyan');
