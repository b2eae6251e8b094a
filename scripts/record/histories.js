import { historyToJSON } from '@temporalio/common/lib/proto-utils';

const TYPES = ['chat', 'job', 'request', 'pipeline'];

/** Every run of these workflows' latest chains, with nothing in them that names the machine. */
export async function fetchHistories({ workflow }, workflowIds) {
  const histories = [];
  for (const workflowId of workflowIds) {
    let runId;
    do {
      const history = await workflow.getHandle(workflowId, runId).fetchHistory();
      histories.push({ workflowId, history: JSON.parse(historyToJSON(history), anonymous) });
      runId = history.events[0].workflowExecutionStartedEventAttributes.continuedExecutionRunId;
    } while (runId);
  }
  return histories;
}

function anonymous(key, value) {
  if (/identity$/i.test(key)) return 'recorder';
  if (key === 'stackTrace') return undefined;
  return value?.kind === 'TASK_QUEUE_KIND_STICKY' ? { ...value, name: 'sticky' } : value;
}

const REQUIRED = [
  ...TYPES.flatMap((type) => [`${type} completed`, `${type} in flight`]),
  ...['chat', 'job', 'pipeline'].map((type) => `${type} continued as new`),
  ...['answer', 'decision', 'steer', 'cancel', 'ask', 'wake'].map((signal) => `job signal ${signal}`),
  'chat signal stop',
  'chat signal wake',
  'job activity admitJob',
  'job activity readJob',
  'chat child job',
  'job activity summarize',
  'job cancelled',
  'job failed',
  'request activity callModel',
  'request activity expireRequest',
  'request child job',
  'pipeline child request',
  'pipeline child pipeline',
  'pipeline signal cancel',
];

const ENDINGS = {
  EVENT_TYPE_WORKFLOW_EXECUTION_COMPLETED: 'completed',
  EVENT_TYPE_WORKFLOW_EXECUTION_CONTINUED_AS_NEW: 'continued as new',
  EVENT_TYPE_WORKFLOW_EXECUTION_CANCELED: 'cancelled',
  EVENT_TYPE_WORKFLOW_EXECUTION_FAILED: 'failed',
};

/** The paths through the workflows that a recording must have, and these histories lack. */
export function missingFrom(histories) {
  const found = histories.flatMap(({ history: { events } }) => {
    const type = events[0].workflowExecutionStartedEventAttributes.workflowType.name;
    const features = events.flatMap((event) => [
      `signal ${event.workflowExecutionSignaledEventAttributes?.signalName}`,
      `activity ${event.activityTaskScheduledEventAttributes?.activityType.name}`,
      `child ${event.childWorkflowExecutionStartedEventAttributes?.workflowType.name}`,
    ]);
    return [ENDINGS[events.at(-1).eventType] ?? 'in flight', ...features].map((feature) => `${type} ${feature}`);
  });
  return REQUIRED.filter((feature) => !found.includes(feature));
}
