import cloneDeep from 'lodash/cloneDeep.js';
import assert from 'node:assert/strict';
import { Emitter, Signal, withEmitter } from 'signalstalk';
import { createSSRApp, h } from 'vue';
import { renderToString } from 'vue/server-renderer';

class Cart extends withEmitter()(Object) {}
const store = { heard: [], typed: new Signal(), events: new Emitter(), cart: new Cart() };
const hear = (text) => store.heard.push(text);
store.typed.connect(hear);
store.events.on('saved', hear);
store.cart.on('added', hear);

const app = createSSRApp({
  data: () => store,
  created() {
    this.typed.emit('typed');
    this.events.emit('saved', 'saved');
    this.cart.emit('added', 'added');
    const copy = cloneDeep(this.$data);
    copy.typed.subscribe(hear);
    copy.typed.emit('copied');
  },
  render() {
    return h('p', this.heard.join(' '));
  },
});

assert.equal(await renderToString(app), '<p>typed saved added copied</p>');
