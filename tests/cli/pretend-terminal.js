// Preloaded into the command, so that it takes its pipes for a terminal. Node has no pseudo-terminals of its own.
import { readFileSync } from 'node:fs';

const { stdin, stdout, stderr } = process;
const write = stdout.write.bind(stdout);

function takeSize() {
  const [columns, rows] = JSON.parse(readFileSync(process.env.TERMINAL_SIZE_FILE, 'utf8'));
  // Said in the output, so that the emulator changes its size between the same two frames as the command does.
  write(`\x1b[8;${rows};${columns}t`);
  Object.assign(stdout, { columns, rows }).emit('resize');
}

Object.assign(stdin, { isTTY: true, setRawMode: (isRaw) => write(`\x1b[?9000${isRaw ? 'h' : 'l'}`) });
Object.assign(stdout, { isTTY: true });
Object.assign(stderr, { isTTY: true, write });
process.on('SIGUSR2', takeSize);
takeSize();
