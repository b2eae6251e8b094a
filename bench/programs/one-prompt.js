import { Agent } from 'evercrew';

console.log(await new Agent({ name: 'Script', model: 'instant' }).prompt('Hello'));
