import { useEffect, useMemo } from 'preact/hooks';
import { replyIdOf, turnOf } from '../../protocol/events.ts';
import type { ChatInfo } from '../../protocol/resources.ts';
import type { TurnView } from '../../protocol/views.ts';
import { useAction } from '../data/action.ts';
import { agentName } from '../data/shared.ts';
import { Approval } from '../inbox/approval.tsx';
import { Button } from '../ui/button.tsx';
import { count, WAITS } from '../ui/format.ts';
import { Empty, ErrorMessage, Pending } from '../ui/notices.tsx';
import { Waiting } from '../ui/waiting.tsx';
import { useHistory } from './history.ts';
import { useStickyEnd } from './scrolling.ts';
import { Turn, type TurnProps, UserMessage } from './turn.tsx';

interface Props {
  chat: ChatInfo;
  /** Rises with each message sent from here. */
  sent: number;
}

export function Transcript({ chat, sent }: Props) {
  const approvals = chat.pendingApprovals;
  const { turns, waiting, error, hasEarlier, loadEarlier } = useHistory(chat.id);
  const { scroller, isAtEnd, toEnd } = useStickyEnd(turns?.[0]?.turnId);
  const loading = useAction();
  useEffect(toEnd, [sent]);

  const agent = agentName(chat.agent);
  const isRunning = turns?.at(-1)?.status === 'running';
  const unlisted = waiting.length > 1 ? chat.waitingMessages - waiting.length : 0;
  const lastEnded = turns?.findLast(({ status }) => status !== 'running');
  const waitNotice = chat.waitingFor && approvals.length === 0 && <Waiting on={chat.waitingFor} agent={chat.agent} />;
  return (
    <div class="transcript-frame">
      <section ref={scroller} class="transcript" tabIndex={0} aria-label="Messages">
        <div class="turns">
          {!turns && <Pending error={error} />}
          {turns?.length === 0 && waiting.length === 0 && (
            <Empty icon="chat" title="No messages yet">
              <p>Ask {agent} something below.</p>
            </Empty>
          )}
          {hasEarlier && (
            <div class="row center">
              <Button icon={loading.isBusy ? 'spinner' : 'up'} onClick={() => loading.run(loadEarlier)}>
                Earlier messages
              </Button>
            </div>
          )}
          <ErrorMessage error={loading.error} />
          {turns?.map((turn, index) => (
            <MemoizedTurn
              key={turn.turnId}
              turn={turn}
              agent={agent}
              chatId={chat.id}
              nextMessageId={firstMessageOf(turns[index + 1])}
              isWaiting={turn.status === 'running' && !!chat.waitingFor}
            />
          ))}
          {approvals.map((approval) => (
            <Approval key={approval.id} approval={approval} />
          ))}
          {isRunning && waitNotice}
          {waiting.map(({ turnId, message }) => (
            <UserMessage key={turnId} message={message} isQueued={isRunning || !!chat.waitingFor} />
          ))}
          {unlisted > 0 && <p class="muted small row end">{count(unlisted, 'more message')} queued</p>}
          {!isRunning && waitNotice}
        </div>
      </section>
      <p class="unseen" role="status">
        {chat.waitingFor
          ? WAITS[chat.waitingFor.reason]
          : isRunning
            ? `${agent} is replying.`
            : lastEnded && `The reply has ${lastEnded.status}.`}
      </p>
      {!isAtEnd && (
        <span class="to-end">
          <Button icon="down" label="Go to the latest message" onClick={toEnd} />
        </span>
      )}
    </div>
  );
}

/** A turn that has not changed is not drawn again, however many there are. */
function MemoizedTurn(props: TurnProps) {
  return useMemo(() => <Turn {...props} />, [props.turn, props.agent, props.isWaiting, props.nextMessageId]);
}

function firstMessageOf(turn: TurnView | undefined): string | undefined {
  return turn && (turn.messageId ?? replyIdOf(turnOf(turn.turnId)));
}
