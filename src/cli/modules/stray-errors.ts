import { messageOf, rootCause } from '../../protocol/errors.ts';
import { currentCall } from '../../runtime/leases/current-call.ts';
import { EXIT } from '../exit.ts';
import { printNote } from '../print.ts';

/**
 * One skill's forgotten `await` or `error` listener must not end everyone's work. The library leaves this alone, since
 * what an uncaught error does to a process is for its owner to say.
 */
export function surviveStrayErrors(): void {
  process.on('unhandledRejection', (reason) => {
    printNote(`evercrew: A promise was rejected and nothing handled it. Is an await missing?\n${describe(reason)}`);
  });
  process.on('uncaughtException', (error) => {
    const call = currentCall();
    if (call) {
      if (!call.fail(error))
        printNote(`evercrew: The skill ${call.skill} threw an error after its call had ended.\n${describe(error)}`);
    } else if (process.listenerCount('uncaughtException') === 1) {
      // No call explains it, so anything may be broken. This is what Node does when nothing listens.
      printNote(`evercrew: ${describe(error)}`);
      process.exit(EXIT.failed);
    }
  });
}

/** Stacks only. An HTTP client's error may carry its whole request, with its credentials. */
function describe(error: unknown): string {
  const stackOf = (each: unknown) => (each instanceof Error && each.stack) || messageOf(each);
  const cause = rootCause(error);
  return cause === error ? stackOf(error) : `${stackOf(error)}\nCaused by: ${stackOf(cause)}`;
}
