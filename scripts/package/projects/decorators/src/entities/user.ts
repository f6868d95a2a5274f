import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { Cents, Role } from '@/kinds';

// No column names its type. Only the compiler can tell TypeORM what the imported ones are.
@Entity()
export class User {
  @PrimaryGeneratedColumn() id!: number;
  @Column() email!: string;
  @Column() role!: Role;
  @Column() balance!: Cents;
}
