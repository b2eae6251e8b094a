import { useLayoutEffect, useRef } from 'preact/hooks';
import { MAX_SEARCH_CHARS } from '../../protocol/limits.ts';
import { go, type Query } from '../data/route.ts';
import { agents, hostedAgents, isOperator } from '../data/shared.ts';
import { cursorIn } from './paging.tsx';
import { type AnyStatus, StatusFilter } from './status.tsx';

interface Props {
  query: Query;
  at(query: Query): string;
  statuses?: readonly AnyStatus[];
  /** The search field's name, if there is to be one. */
  search?: string;
  hasDates?: boolean;
  hasRemoteAgents?: boolean;
}

/** A list's filters. They live in its address, and any change goes back to the first page. */
export function Filters({ query: { page: _, ...query }, at, statuses, search, hasDates, hasRemoteAgents }: Props) {
  const field = (name: string) => ({
    name,
    onChange: ({ currentTarget }: { currentTarget: { value: string } }) =>
      go(at({ ...query, [name]: currentTarget.value.trim() })),
  });
  return (
    <search class="filters">
      {search && <Input type="search" class="grow" label={search} value={query.search} {...field('search')} />}
      <select aria-label="Agent" value={query.agent ?? ''} {...field('agent')}>
        <option value="">All agents</option>
        {(hasRemoteAgents ? agents.data : hostedAgents).value?.map(({ id, name }) => (
          <option key={id} value={id}>
            {name}
          </option>
        ))}
      </select>
      {isOperator.value && <Input type="search" class="short" label="User" value={query.user} {...field('user')} />}
      {hasDates && (
        <span class="row">
          <Input type="date" label="From" value={query.from} {...field('from')} />
          <span class="muted">to</span>
          <Input type="date" label="To" value={query.to} {...field('to')} />
        </span>
      )}
      {statuses && <StatusFilter statuses={statuses} chosen={query.status} at={(status) => at({ ...query, status })} />}
    </search>
  );
}

interface InputProps {
  type: 'search' | 'date';
  name: string;
  label: string;
  class?: string;
  value?: string;
  onChange(event: { currentTarget: { value: string } }): void;
}

/** It takes `value` only when that changes, so that a refresh of the list leaves what is being typed alone. */
function Input({ value = '', type, label, ...props }: InputProps) {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    if (input.current && input.current.value !== value) input.current.value = value;
  }, [value]);
  return (
    <input
      {...props}
      {...(type === 'date' ? { type } : { type: 'search' })}
      ref={input}
      aria-label={label}
      placeholder={label}
      maxLength={MAX_SEARCH_CHARS}
    />
  );
}

/** The API's filter for a list's address. Its dates are days where the browser is. */
export function filterOf({ search, agent, user, from, to, page }: Query) {
  const time = (day: string | undefined, clock: string) => {
    const ms = Date.parse(`${day}T${clock}`);
    // A year that is still being typed is no filter yet.
    return ms > 1e12 && ms < 1e13 ? String(ms) : undefined;
  };
  const period = { from: time(from, '00:00'), to: time(to, '23:59:59.999') };
  return { search, agent, user, ...period, order: 'desc', limit: 25, after: cursorIn(page) } as const;
}
