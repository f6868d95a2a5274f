// A service that reports success or failure through events. Run: npx jiti examples/service-object.ts
import { type Listener, Service } from 'signalstalk';

interface SignupEvents {
  success: [email: string];
  failure: [reason: string];
}

const accounts = new Set<string>();

class Signup extends Service<SignupEvents> {
  constructor(readonly email: string) {
    super();
  }

  call(): void {
    if (accounts.has(this.email)) {
      this.emit('failure', `${this.email} is taken`);
      return;
    }
    accounts.add(this.email);
    this.emit('success', this.email);
  }
}

const mailer: Listener<SignupEvents> = {
  afterSuccess: (email) => console.log(`welcome mail to ${email}`),
};

for (const address of ['ada@example.com', 'ada@example.com']) {
  Signup.run([address], (signup) =>
    signup
      .addListener(mailer)
      .on('success', (email) => console.log(`signed up ${email}`))
      .on('failure', (reason) => console.log(`refused: ${reason}`)),
  );
}
