// The baseline for starting up: what any program on Temporal pays before it does anything.
import '@temporalio/worker';

console.log(process.memoryUsage.rss());
