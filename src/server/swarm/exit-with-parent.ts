// Loaded first in every child agent. The channel to the server closes when the server dies, even by kill -9.
import { killTree } from '../../common/kill-tree.ts';

process.on('disconnect', () => {
  // What it has started ends too. It ignores that signal itself, which would cut its own exit handlers short.
  process.on('SIGTERM', () => {}).on('exit', () => killTree(process.pid, 'SIGTERM'));
  process.exit(1);
});
process.channel?.unref();
