import { Context } from '@temporalio/activity';

const HEARTBEAT_MS = 1000;

/** Tells Temporal that the current activity is alive for as long as the work takes. Quick work sends no heartbeat. */
export async function withHeartbeat<T>(work: () => Promise<T>): Promise<T> {
  const activity = Context.current();
  const timer = setInterval(() => activity.heartbeat(), HEARTBEAT_MS);
  return work().finally(() => clearInterval(timer));
}
