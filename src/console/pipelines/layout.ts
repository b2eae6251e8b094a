/** Loaded only when a graph is first shown, since Dagre is large. */
import { Graph, layout } from '@dagrejs/dagre';

interface Point {
  x: number;
  y: number;
}

export interface Layout {
  width: number;
  height: number;
  /** The top left corner of each step, in the steps' order. */
  corners: Point[];
  edges: { from: number; to: number; path: string }[];
}

/** `needs` has, for each step, the indexes of those that it waits for. */
export function layOut(needs: number[][], node: { width: number; height: number }, isDownward: boolean): Layout {
  const graph = new Graph();
  graph.setGraph({ rankdir: isDownward ? 'TB' : 'LR', nodesep: 20, ranksep: 48, marginx: 24, marginy: 24 });
  const links = needs.flatMap((froms, to) => froms.map((from) => ({ from, to })));
  for (const index of needs.keys()) graph.setNode(`n${index}`, { ...node });
  for (const { from, to } of links) graph.setEdge(`n${from}`, `n${to}`, {});
  layout(graph);
  keepOrder(graph, needs.length, isDownward ? 'x' : 'y');

  const centre = (index: number): Point => graph.node(`n${index}`);
  const side = (index: number, sign: 1 | -1): Point => {
    const { x, y } = centre(index);
    return isDownward ? { x, y: y + (sign * node.height) / 2 } : { x: x + (sign * node.width) / 2, y };
  };
  const { width = 0, height = 0 } = graph.graph();
  return {
    width,
    height,
    corners: needs.map((_, index) => ({ x: centre(index).x - node.width / 2, y: centre(index).y - node.height / 2 })),
    edges: links.map(({ from, to }) => {
      // Every other inner point stands for a rank that the edge passes, and keeps it clear of the steps there.
      const points: Point[] = graph.edge(`n${from}`, `n${to}`).points;
      const passes = points.slice(1, -1).filter((_, index) => index % 2 === 1);
      const around = passes.flatMap(({ x, y }) =>
        [-0.5, 0.5].map((half) => (isDownward ? { x, y: y + half * node.height } : { x: x + half * node.width, y })),
      );
      return { from, to, path: curveThrough([side(from, 1), ...around, side(to, -1)], isDownward) };
    }),
  };
}

/** Dagre may put steps that stand side by side in reverse order. Mirroring the whole adds no crossing. */
function keepOrder(graph: Graph, steps: number, across: keyof Point): void {
  const along = across === 'x' ? 'y' : 'x';
  const centres = Array.from({ length: steps }, (_, index): Point => graph.node(`n${index}`));
  const votes = centres.flatMap((first, index) =>
    centres
      .slice(index + 1)
      .map((later) => (first[along] === later[along] ? Math.sign(later[across] - first[across]) : 0)),
  );
  if (votes.reduce((sum, vote) => sum + vote, 0) >= 0) return;
  const size = graph.graph()[across === 'x' ? 'width' : 'height'] ?? 0;
  const bends = graph.edges().flatMap((edge): Point[] => graph.edge(edge).points);
  for (const point of [...centres, ...bends]) point[across] = size - point[across];
}

function curveThrough(points: Point[], isDownward: boolean): string {
  const pieces = points.map(({ x, y }, index) => {
    const last = points[index - 1];
    if (!last) return `M${x},${y}`;
    const [midX, midY] = [(last.x + x) / 2, (last.y + y) / 2];
    return isDownward ? `C${last.x},${midY} ${x},${midY} ${x},${y}` : `C${midX},${last.y} ${midX},${y} ${x},${y}`;
  });
  return pieces.join('');
}
