import { inspect } from 'node:util';
import { currentCall } from '../../runtime/leases/current-call.ts';
import { EXIT } from '../exit.ts';
import { printNote } from '../print.ts';

/**
 * One skill's forgotten `await` or `error` listener must not end everyone's work. The library leaves this alone, since
 * what an uncaught error does to a process is for its owner to say.
 */
export function surviveStrayErrors(): void {
  process.on('unhandledRejection', (reason) => {
    printNote(`evercrew: A promise was rejected and nothing handled it. Is an await missing?\n${inspect(reason)}`);
  });
  process.on('uncaughtException', (error) => {
    const call = currentCall();
    if (call) {
      if (!call.fail(error))
        printNote(`evercrew: The skill ${call.skill} threw an error after its call had ended.\n${inspect(error)}`);
    } else if (process.listenerCount('uncaughtException') === 1) {
      // No call explains it, so anything may be broken. This is what Node does when nothing listens.
      printNote(`evercrew: ${inspect(error)}`);
      process.exit(EXIT.failed);
    }
  });
}
