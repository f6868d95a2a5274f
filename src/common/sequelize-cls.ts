/** The transaction that a Sequelize passes on by CLS just now. Sequelize has no public way to ask for it. */
export function clsTransactionOf(sequelize: object): unknown {
  const cls = Reflect.get(sequelize.constructor, '_cls') as { get(key: string): unknown } | undefined;
  // CLS has null once its transaction has ended.
  return cls?.get('transaction') ?? undefined;
}
