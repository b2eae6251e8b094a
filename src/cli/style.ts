import { styleText } from 'node:util';

const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
const isColored = !NO_COLOR && (FORCE_COLOR ? FORCE_COLOR !== '0' : process.stdout.isTTY && TERM !== 'dumb');

const style = (format: Parameters<typeof styleText>[0]) => (text: string) =>
  isColored ? styleText(format, text, { validateStream: false }) : text;

export const bold = style('bold');
export const dim = style('dim');
export const red = style('red');
export const green = style('green');
export const yellow = style('yellow');
export const cyan = style('cyan');
