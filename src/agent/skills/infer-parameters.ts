import {
  type AnyNode,
  type Function as FunctionNode,
  type ObjectPattern,
  type Pattern,
  parseExpressionAt,
} from 'acorn';

export interface Parameter {
  name: string;
  optional: boolean;
}

/**
 * Reads the keys that a function destructures from its first argument. Keys survive minifying, where variable names
 * do not. The result is undefined where the function uses that argument in a way that does not tell its keys.
 */
export function inferParameters(fn: (...args: never[]) => unknown): Parameter[] | undefined {
  const node = parseFunction(Function.prototype.toString.call(fn));
  if (!node) return undefined;
  const [first] = node.params;
  const target = first?.type === 'AssignmentPattern' ? first.left : first;
  if (!target) return mentions(node.body, 'arguments') ? undefined : [];
  if (target.type === 'ObjectPattern') return keysOf(target);
  if (target.type !== 'Identifier') return undefined;
  if (!mentions(node.body, target.name)) return [];
  const pattern = patternInBody(node, target.name);
  return pattern && keysOf(pattern);
}

function parseFunction(source: string): FunctionNode | undefined {
  // A method's source is not an expression by itself.
  for (const text of [`(${source}\n)`, `({${source}\n})`]) {
    try {
      const options = {
        ecmaVersion: 'latest',
        allowImportExportEverywhere: true,
        allowSuperOutsideMethod: true,
      } as const;
      const node = parseExpressionAt(text, 0, { ...options, checkPrivateFields: false });
      const [property] = node.type === 'ObjectExpression' ? node.properties : [];
      const found = property?.type === 'Property' ? property.value : node;
      if (found.type === 'FunctionExpression' || found.type === 'ArrowFunctionExpression') return found;
    } catch {
      // Not in this form. A bound or native function is in neither.
    }
  }
  return undefined;
}

/** Finds `const { a } = args` at the top of the body, which is also what compilers make of `({ a, ...rest })`. */
function patternInBody({ body }: FunctionNode, parameter: string): ObjectPattern | undefined {
  const aliases = new Set([parameter]);
  const isArgument = (node: AnyNode | null | undefined): boolean => {
    if (node?.type === 'Identifier') return aliases.has(node.name);
    if (node?.type === 'LogicalExpression') return isArgument(node.left);
    return node?.type === 'ConditionalExpression' && (isArgument(node.consequent) || isArgument(node.alternate));
  };
  const statements = body.type === 'BlockStatement' ? body.body : [];
  for (const { id, init } of statements.flatMap((node) =>
    node.type === 'VariableDeclaration' ? node.declarations : [],
  )) {
    if (!isArgument(init)) continue;
    if (id.type === 'ObjectPattern') return id;
    if (id.type === 'Identifier') aliases.add(id.name);
  }
  return undefined;
}

function keysOf({ properties }: ObjectPattern): Parameter[] | undefined {
  const parameters: Parameter[] = [];
  for (const property of properties) {
    if (property.type === 'RestElement') continue;
    const { key, computed, value } = property;
    const name =
      key.type === 'Literal' ? String(key.value) : key.type === 'Identifier' && !computed ? key.name : undefined;
    if (name === undefined) return undefined;
    parameters.push({ name, optional: (value as Pattern).type === 'AssignmentPattern' });
  }
  return parameters.length === 0 && properties.length > 0 ? undefined : parameters;
}

/** Whether a variable of this name is used under the node. Property names do not count. */
function mentions(node: unknown, name: string): boolean {
  if (typeof node !== 'object' || node === null) return false;
  const { type, computed, ...children } = node as Record<string, unknown>;
  if (type === 'Identifier') return children.name === name;
  const label = computed ? undefined : type === 'MemberExpression' ? 'property' : 'key';
  return Object.entries(children).some(([field, child]) => field !== label && mentions(child, name));
}
