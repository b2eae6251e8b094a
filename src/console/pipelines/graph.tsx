import { useSignal } from '@preact/signals';
import { useEffect, useRef } from 'preact/hooks';
import type { RunSummary, StepNode } from '../../protocol/views.ts';
import { Button } from '../ui/button.tsx';
import { WAITS } from '../ui/format.ts';
import { Pending } from '../ui/notices.tsx';
import { type AnyStatus, labelOf, StatusMark, toneOf } from '../ui/status.tsx';
import { Elapsed } from '../ui/time.tsx';
import type { Layout } from './layout.ts';
import { isDrawable } from './size.ts';

const NODE = { width: 208, height: 84 };
/**
 * Zoom factors. A graph that would have to shrink below GOOD_FIT is laid out downward, if that is narrower. It is not
 * fitted below MIN_FIT, and scrolls instead.
 */
const GOOD_FIT = 0.75;
const MIN_FIT = 0.6;

interface Props {
  steps: StepNode[];
  selected?: string;
  /** A saved definition's steps have no links, and show `notes` in place of a status. */
  hrefOf?(step: string): string;
  notes?: string[];
}

/** A step that may fail completes even if its items do not. */
export function statusOf({ status, waitingFor, progress }: StepNode): AnyStatus {
  if (status === 'completed' && progress?.failed) return progress.completed > 0 ? 'partial' : 'failed';
  return waitingFor?.reason === 'answer' || waitingFor?.reason === 'approval' ? 'waiting_for_input' : status;
}

export function statusOfRun({ status, stepCount }: RunSummary): AnyStatus {
  return status === 'completed' && stepCount.withFailures ? 'partial' : status;
}

export function Graph({ steps, selected, hrefOf, notes }: Props) {
  const frame = useRef<HTMLElement>(null);
  const drawing = useSignal<Layout>();
  const hasFailed = useSignal(false);
  const zoom = useSignal(1);
  const places = new Map(steps.map(({ id }, index) => [id, index]));
  const needs = steps.map((step) => step.needs.flatMap((id) => places.get(id) ?? []));

  useEffect(() => {
    const box = frame.current?.parentElement;
    if (!box) return undefined;
    const both = import('./layout.ts').then(
      ({ layOut }) => [layOut(needs, NODE, false), layOut(needs, NODE, true)] as const,
    );
    let fittedTo = 0;
    const observer = new ResizeObserver(async () => {
      try {
        const [across, down] = await both;
        const room = box.clientWidth;
        if (room === fittedTo) return;
        fittedTo = room;
        drawing.value = across.width * GOOD_FIT > room && down.width < across.width ? down : across;
        zoom.value = Math.max(MIN_FIT, Math.min(1, room / drawing.value.width));
      } catch {
        hasFailed.value = true;
      }
    });
    observer.observe(box);
    return () => observer.disconnect();
  }, [JSON.stringify(needs)]);

  const zoomBy = (factor: number) => () => {
    zoom.value = Math.min(1.5, Math.max(0.2, zoom.value * factor));
  };
  const node = (step: StepNode, index: number) => (
    <Node step={step} href={hrefOf?.(step.id)} isSelected={step.id === selected} note={notes?.[index]} />
  );
  if (!isDrawable(needs) || hasFailed.value) {
    return (
      <ul class="step-rows" aria-label="Steps">
        {steps.map((step, index) => (
          <li key={step.id}>{node(step, index)}</li>
        ))}
      </ul>
    );
  }

  const layout = drawing.value;
  return (
    <div class="graph">
      <section ref={frame} class="graph-scroll" tabIndex={0} aria-label="Graph">
        {layout ? (
          <div
            class="graph-sheet"
            style={{ width: `${layout.width}px`, height: `${layout.height}px`, zoom: zoom.value }}
          >
            <svg width={layout.width} height={layout.height} aria-hidden="true">
              <marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="5" markerHeight="5" orient="auto">
                <path d="M0 0l8 4-8 4z" />
              </marker>
              {layout.edges.map(({ from, to, path }) => (
                <path key={`${from}-${to}`} class={`edge ${steps[to]?.status}`} d={path} marker-end="url(#arrow)" />
              ))}
            </svg>
            <ul aria-label="Steps">
              {steps.map((step, index) => {
                const { x = 0, y = 0 } = layout.corners[index] ?? {};
                const box = { left: `${x}px`, top: `${y}px`, width: `${NODE.width}px`, height: `${NODE.height}px` };
                return (
                  <li key={step.id} style={box}>
                    {node(step, index)}
                  </li>
                );
              })}
            </ul>
          </div>
        ) : (
          <Pending error={undefined} />
        )}
      </section>
      <div class="graph-zoom">
        <Button kind="quiet" icon="minus" label="Zoom out" onClick={zoomBy(0.8)} />
        <Button kind="quiet" icon="plus" label="Zoom in" onClick={zoomBy(1.25)} />
      </div>
    </div>
  );
}

function Node({ step, href, isSelected, note }: { step: StepNode; href?: string; isSelected: boolean; note?: string }) {
  const { id, target, progress, waitingFor, startedAt, completedAt } = step;
  const status = statusOf(step);
  const Box = href ? 'a' : 'div';
  return (
    <Box class={`node ${toneOf(status)}`} href={href} aria-current={isSelected || undefined}>
      <span class="row">
        {href && <StatusMark status={status} />}
        <strong class="ellipsis grow">{id}</strong>
        {startedAt !== undefined && (
          <span class="muted small">
            <Elapsed from={startedAt} until={completedAt} />
          </span>
        )}
      </span>
      <span class="ellipsis muted small">{target}</span>
      {progress ? (
        <Progress {...progress} />
      ) : (
        <span class="ellipsis small node-note">
          {note ?? (waitingFor ? WAITS[waitingFor.reason] : labelOf(status))}
        </span>
      )}
    </Box>
  );
}

export function Progress({ total, completed, failed = 0 }: { total: number; completed: number; failed?: number }) {
  const share = (amount: number) => ({ width: `${(amount / Math.max(1, total)) * 100}%` });
  return (
    <span class="row small">
      <span class="meter" aria-hidden="true">
        <span class="tone-good" style={share(completed)} />
        <span class="tone-bad" style={share(failed)} />
      </span>
      <span class="number muted">
        {completed + failed}/{total}
        {failed > 0 && `, ${failed} failed`}
      </span>
    </span>
  );
}
