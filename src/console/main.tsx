import { render } from 'preact';
import { App } from './shell/app.tsx';

document.body.replaceChildren();
render(<App />, document.body);
