const PRODUCTS = ['Espresso cups, set of 4', 'Burr grinder', 'Paper filters, size 2', 'Milk jug, 600 ml', 'Tamper'];

const addressOf = (n) => ({
  name: `Customer ${n}`,
  street: `${1 + (n % 200)} Harbour Street`,
  city: 'Portsmouth',
  postcode: 'PO1 3AX',
  country: 'GB',
});

/** The arguments of a job about a shop's order: about 1,000 bytes of JSON, in some 50 values. */
export const orderOf = (n) => ({
  n,
  orderId: `7f3c9a52-4be1-4d07-9c68-${String(n).padStart(12, '0')}`,
  placedAt: new Date(1_700_000_000_000 + n * 1000).toISOString(),
  customer: { id: 100_000 + n, email: `customer${n}@example.com`, locale: 'en-GB', newsletter: n % 2 === 0 },
  shipping: addressOf(n),
  billing: addressOf(n),
  items: PRODUCTS.map((title, index) => ({
    sku: `SKU-${10_000 + ((n + index * 977) % 9000)}`,
    title,
    quantity: 1 + ((n + index) % 3),
    price: (499 + index * 750) / 100,
  })),
  payment: { method: 'card', currency: 'GBP', captured: true, coupon: null },
  tags: ['web', 'returning', 'gift'],
  note: 'Please leave the parcel with a neighbour if nobody is at home.',
});
