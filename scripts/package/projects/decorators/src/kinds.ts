export enum Role {
  Member = 'member',
}

export type Cents = number;
