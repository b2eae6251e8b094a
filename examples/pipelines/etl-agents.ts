// The three remote agents of etl.json. They share a process here, and could each have their own.
import { Agent } from 'evercrew/swarm';

interface Order {
  day: string;
  customer: string;
  euros: number;
}

const ORDERS: Order[] = [
  { day: '2026-02-27', customer: 'Ana', euros: 15 },
  { day: '2026-03-02', customer: 'Ana', euros: 40 },
  { day: '2026-03-09', customer: 'Rui', euros: 25 },
  { day: '2026-03-21', customer: 'Ana', euros: 12 },
];

// A step's `message` is answered with a reply that names it.
const reader = new Agent({ name: 'Order Reader' });
reader.on<{ month: string }>('message:orders.read', ({ id, content }) => {
  const orders = ORDERS.filter(({ day }) => day.startsWith(content.month));
  return reader.send({ type: 'orders.found', requestId: id, content: { orders } });
});

// A step's `task` goes to a task handler, whose return value is the reply.
const bookkeeper = new Agent({ name: 'Bookkeeper' });
bookkeeper.registerTaskHandler<{ orders: Order[] }>('total', ({ orders }) => {
  const totals = new Map<string, number>();
  for (const { customer, euros } of orders) totals.set(customer, (totals.get(customer) ?? 0) + euros);
  return [...totals].map(([customer, euros]) => ({ customer, euros }));
});

// A step that a crash cuts off is delivered again, so this replaces the table and does not add to it.
const tables = new Map<string, unknown[]>();
const warehouse = new Agent({ name: 'Warehouse', capabilities: ['warehouse'] });
warehouse.registerDefaultTaskHandler<{ table: string; rows: unknown[] }>(({ table, rows }) => {
  tables.set(table, rows);
  return `${rows.length} rows in ${table}`;
});

await Promise.all([reader, bookkeeper, warehouse].map((agent) => agent.connect()));
console.log('The three agents are connected.');
