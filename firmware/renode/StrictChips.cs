// What Renode's models lack: flash that outlasts the emulator, has ECC, keeps the chip's rules and
// can lose power halfway, and random numbers that nobody can guess. Renode compiles this at start.
using System;
using System.Collections.Generic;
using System.IO;
using System.Linq;
using Antmicro.Renode.Core;
using Antmicro.Renode.Peripherals.Bus;
using Antmicro.Renode.Peripherals.IRQControllers;
using Antmicro.Renode.Peripherals.Memory;
using Antmicro.Renode.Peripherals.Miscellaneous;
using Antmicro.Renode.Peripherals.UART;

namespace Antmicro.Renode.Peripherals.Translog
{
    // Stands before one of Renode's models, and passes on whatever a subclass does not change.
    public abstract class Front : IDoubleWordPeripheral, IKnownSize
    {
        protected Front(IDoubleWordPeripheral model) { this.model = model; }
        public long Size => 0x400;
        public virtual void Reset() { model.Reset(); }
        public virtual uint ReadDoubleWord(long offset) => model.ReadDoubleWord(offset);
        public virtual void WriteDoubleWord(long offset, uint value) => model.WriteDoubleWord(offset, value);

        protected static uint Unguessable() => BitConverter.ToUInt32(Guid.NewGuid().ToByteArray(), 12);

        protected readonly IDoubleWordPeripheral model;
    }

    public abstract class StrictFlash : Front
    {
        protected StrictFlash(IDoubleWordPeripheral model, int word, int page) : base(model)
        {
            this.word = word;
            this.page = page;
        }

        // Every change goes to this file at once. A torn word is saved as zeros.
        public void Open(string path)
        {
            file?.Dispose();
            file = new FileStream(path, FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite, 0);
            file.Read(cells, 0, cells.Length);
            torn.RemoveWhere(offset => BitConverter.ToUInt64(cells, (int)offset) != 0);
            Show(0, cells.Length);
        }

        // Loses power in this erasure or program of a word, counted from 1. With 0 it never does.
        public void CutIn(int operation, int seed)
        {
            untilCut = operation;
            chance = new Random(seed);
        }

        // For a word that the file holds as zeros.
        public void Tear(long offset) { torn.Add(offset); }

        // The operation then never ends, so the firmware does nothing more until its host resets it.
        // Halting the processor instead can deadlock Renode.
        public bool IsCut { get; private set; }
        public bool FailWrites { get; set; }
        public int TornReads { get; private set; }
        // Operations that the chip would refuse, or that would spoil a word.
        public int BrokenRules { get; protected set; }

        public override void Reset()
        {
            base.Reset();
            IsCut = false;
        }

        protected abstract void Show(long offset, int size);

        protected bool IsTorn(long offset)
        {
            var found = torn.Contains(offset - offset % word);
            TornReads += found ? 1 : 0;
            return found;
        }

        protected bool Program(long offset, byte[] data)
        {
            if(offset % word == 0 && !torn.Contains(offset) && Array.TrueForAll(cells[(int)offset..((int)offset + word)], b => b == 0xff))
            {
                return Change(offset, data);
            }
            BrokenRules += IsCut ? 0 : 1;
            return false;
        }

        protected bool Erase(long offset) => Change(offset - offset % page, Enumerable.Repeat((byte)0xff, page).ToArray());

        // A cut leaves each word as it was, as it should become, or torn.
        private bool Change(long offset, byte[] data)
        {
            if(IsCut || FailWrites)
            {
                return false;
            }
            var cut = untilCut > 0 && --untilCut == 0;
            for(var at = 0; at < data.Length; at += word)
            {
                var fate = cut ? chance.Next(4) : 1;
                if(fate == 1)
                {
                    Array.Copy(data, at, cells, offset + at, word);
                    torn.Remove(offset + at);
                }
                else if(fate > 1)
                {
                    Array.Clear(cells, (int)offset + at, word);
                    torn.Add(offset + at);
                }
            }
            file.Position = offset;
            file.Write(cells, (int)offset, data.Length);
            Show(offset, data.Length);
            IsCut = cut;
            return !cut;
        }

        protected readonly byte[] cells = new byte[0x100000];
        private readonly HashSet<long> torn = new HashSet<long>();
        private readonly int word, page;
        private FileStream file;
        private Random chance;
        private int untilCut;
    }

    // Renode's controller still judges the permissions of each operation.
    public class EarlGreyFlash : StrictFlash
    {
        public EarlGreyFlash(IDoubleWordPeripheral model, MappedMemory memory) : base(model, 8, 2048)
        {
            this.memory = memory;
        }

        public override void Reset()
        {
            base.Reset();
            errors = 0;
        }

        public override uint ReadDoubleWord(long offset)
        {
            if(offset == Status && IsCut)
            {
                return 0;
            }
            if(offset == ReadFifo)
            {
                errors |= IsTorn(address) ? ReadError : 0;
                var value = address + 4 == end ? model.ReadDoubleWord(offset) : BitConverter.ToUInt32(cells, (int)address);
                address += 4;
                return errors == 0 ? value : uint.MaxValue;
            }
            return model.ReadDoubleWord(offset) | (offset == ErrorCode ? errors : offset == Status && errors != 0 ? 2u : 0);
        }

        public override void WriteDoubleWord(long offset, uint value)
        {
            if(offset == Control && (value & 0x31) == 1)
            {
                // The model is slow, so it gets only the last word of a read. That tells its permissions.
                address = model.ReadDoubleWord(Address);
                end = address + 4 * (value >> 16) + 4;
                model.WriteDoubleWord(Address, (uint)end - 4);
                model.WriteDoubleWord(Control, value & 0xffff);
                return;
            }
            model.WriteDoubleWord(offset, value);
            if(offset == ErrorCode)
            {
                errors &= ~value;
            }
            else if(offset == Control && (value & 1) != 0)
            {
                Start(value >> 4 & 3, 4 * (value >> 16) + 4);
            }
            else if(offset == ProgramFifo && (address += 4) % 8 == 0 && Allowed)
            {
                Finish(Program(address - 8, memory.ReadBytes(address - 8, 8)), address - 8, 8);
            }
        }

        protected override void Show(long offset, int size) => memory.WriteBytes(offset, cells, (int)offset, size);

        private void Start(uint operation, uint size)
        {
            address = model.ReadDoubleWord(Address);
            if(operation == 1 && (address % 64 + size > 64 || (address | size) % 8 != 0))
            {
                BrokenRules++;
                errors |= WindowError;
            }
            if(operation == 2 && Allowed)
            {
                Finish(Erase(address), address - address % 2048, 2048);
            }
        }

        private void Finish(bool done, long offset, int size)
        {
            if(!done)
            {
                errors |= ProgramError;
                Show(offset, size);
            }
        }

        private bool Allowed => (model.ReadDoubleWord(Status) & 2) == 0;

        private const long Control = 0x20, Address = 0x24, Status = 0x170, ErrorCode = 0x178, ProgramFifo = 0x1b0, ReadFifo = 0x1b4;
        private const uint ReadError = 4, ProgramError = 8, WindowError = 16;
        private readonly MappedMemory memory;
        private long address, end;
        private uint errors;
    }

    // Renode seeds its own generator with 32 bits, which would give keys that anyone could find.
    public class EarlGreyCsrng : Front
    {
        public EarlGreyCsrng(IDoubleWordPeripheral model) : base(model) {}
        public bool Stuck { get; set; }
        public override uint ReadDoubleWord(long offset) =>
            offset != 0x24 ? model.ReadDoubleWord(offset) : (model.ReadDoubleWord(offset) ^ Unguessable()) & (Stuck ? 0 : ~0u);

        public override void WriteDoubleWord(long offset, uint value)
        {
            // Only an instantiation without the source makes the model's generator. Without one it crashes.
            if(offset == 0x18 && value == 1)
            {
                model.WriteDoubleWord(offset, 0x101);
            }
            model.WriteDoubleWord(offset, value);
        }
    }

    // Reading an output of Renode's key manager crashes it. This gives outputs from the same key.
    // That key follows the attestation chain, so the sealing chain gets one that nothing binds.
    public class EarlGreyKeys : Front
    {
        public EarlGreyKeys(OpenTitan_KeyManager model) : base(model) {}

        public override uint ReadDoubleWord(long offset) =>
            offset >= Output && offset < Output + 64 ? BitConverter.ToUInt32(shares, (int)(offset - Output)) : model.ReadDoubleWord(offset);

        public override void WriteDoubleWord(long offset, uint value)
        {
            model.WriteDoubleWord(offset, value);
            if(offset == Control && (value & 0x71) == 0x21)
            {
                var salt = Enumerable.Range(0, 16).SelectMany(i => BitConverter.GetBytes(i < 8 ? model.ReadDoubleWord(Salt + 4 * i) : 0));
                shares = (value & 0x80) != 0 ? ((OpenTitan_KeyManager)model).CalculateKMAC(salt, 64) : salt.ToArray();
            }
        }

        private const long Control = 0x14, Salt = 0x68, Output = 0xa4;
        private byte[] shares = new byte[64];
    }

    // Renode would fill the UART's 32 bytes only once in each step of its clock.
    public class EarlGreyLine : Front, IUARTWithBufferState
    {
        public EarlGreyLine(OpenTitan_UART model) : base(model) { uart = model; }
        public event Action<byte> CharReceived { add => uart.CharReceived += value; remove => uart.CharReceived -= value; }
        public event Action<BufferState> BufferStateChanged { add {} remove {} }
        public BufferState BufferState => BufferState.Ready;
        public uint BaudRate => uart.BaudRate;
        public Bits StopBits => uart.StopBits;
        public Parity ParityBit => uart.ParityBit;

        public override void Reset()
        {
            base.Reset();
            waiting.Clear();
        }

        public void WriteChar(byte value)
        {
            waiting.Enqueue(value);
            Refill();
        }

        public override uint ReadDoubleWord(long offset)
        {
            Refill();
            return model.ReadDoubleWord(offset);
        }

        private void Refill()
        {
            // STATUS.RXFULL, since the model's BufferState can stay full across a reset.
            while(waiting.Count > 0 && (uart.ReadDoubleWord(0x14) & 2) == 0)
            {
                uart.WriteChar(waiting.Dequeue());
            }
        }

        private readonly Queue<byte> waiting = new Queue<byte>();
        private readonly OpenTitan_UART uart;
    }

    // Renode's chip has blank fuses. This one says that it is in production.
    public class EarlGreyLifeCycle : Front
    {
        public EarlGreyLifeCycle(IDoubleWordPeripheral model) : base(model) {}
        public uint State { get; set; } = 0x2318c631;
        public override uint ReadDoubleWord(long offset) => offset == 0x38 ? State : model.ReadDoubleWord(offset);
    }

    // Renode runs no health test. This reports a failed one on request.
    public class EarlGreyEntropy : Front
    {
        public EarlGreyEntropy(IDoubleWordPeripheral model) : base(model) {}
        public bool Unhealthy { get; set; }
        public override uint ReadDoubleWord(long offset) => model.ReadDoubleWord(offset) | (offset == 0xd4 && Unhealthy ? 1u << 12 : 0);
    }

    // Renode's controller has only the lock. Code must run from plain memory, so the two areas that
    // hold code are beyond these rules. The running image is not saved, and is copied anew.
    public class WbaFlash : StrictFlash
    {
        public WbaFlash(IDoubleWordPeripheral model, MappedMemory memory, NVIC nvic) : base(model, 16, 8192)
        {
            this.memory = memory;
            this.nvic = nvic;
        }

        public uint ReadoutProtection { get; set; } = 0xcc;
        public bool HasOem2Key { get; set; }

        public override void Reset()
        {
            base.Reset();
            model.WriteDoubleWord(Control, Lock);
            control = errors = ecc = 0;
            pending.Clear();
        }

        public override uint ReadDoubleWord(long offset) =>
            offset == Status ? errors | (IsCut ? 1u << 16 : 0) | (pending.Count > 0 ? 1u << 17 : 0) | (HasOem2Key ? 1u << 19 : 0) :
            offset == Ecc ? ecc : offset == Options ? ReadoutProtection : model.ReadDoubleWord(offset);

        public override void WriteDoubleWord(long offset, uint value)
        {
            errors &= offset == Status ? ~value : ~0u;
            ecc &= offset == Ecc ? ~value : ~0u;
            if(offset == Control && (model.ReadDoubleWord(Control) & Lock) == 0)
            {
                control = value;
                var page = 8192 * (value >> 3 & 0x7f);
                if((value & Erasing) == Erasing && page >= memory.Size)
                {
                    errors |= Erase(page) ? 0 : ProgramError;
                    value &= ~Erasing;
                }
            }
            model.WriteDoubleWord(offset, value);
        }

        [ConnectionRegion("cells")]
        public uint ReadCell(long offset)
        {
            if(IsTorn(memory.Size + offset))
            {
                ecc |= 1u << 31;
                nvic.SetPendingIRQ(2);
                return Unguessable();
            }
            return BitConverter.ToUInt32(cells, (int)(memory.Size + offset));
        }

        [ConnectionRegion("cells")]
        public void WriteCell(long offset, uint value)
        {
            if((control & 1) == 0 || errors != 0 || offset % 16 != pending.Count)
            {
                BrokenRules++;
                errors |= SequenceError;
                return;
            }
            pending.AddRange(BitConverter.GetBytes(value));
            if(pending.Count == 16)
            {
                errors |= Program(memory.Size + offset - 12, pending.ToArray()) ? 0 : ProgramError;
                pending.Clear();
            }
        }

        protected override void Show(long offset, int size)
        {
            if(offset == 0)
            {
                memory.WriteBytes(0, cells, 0, BootStageSize);
            }
        }

        private const int BootStageSize = 0x20000;
        private const long Status = 0x20, Control = 0x28, Ecc = 0x30, Options = 0x40;
        private const uint Lock = 1u << 31, Erasing = 0x10002, ProgramError = 1u << 3, SequenceError = 1u << 7;
        private readonly List<byte> pending = new List<byte>();
        private readonly MappedMemory memory;
        private readonly NVIC nvic;
        private uint control, errors, ecc;
    }

    // Renode's STM32WBA has no random generator. This puts its older STM32F4's in that place.
    public class WbaRandom : Front
    {
        public WbaRandom(IDoubleWordPeripheral model) : base(model) {}
        public bool Stuck { get; set; }
        public bool Unhealthy { get; set; }
        public override uint ReadDoubleWord(long offset) =>
            offset == 8 && Stuck ? 0 : model.ReadDoubleWord(offset) ^ (offset == 8 ? Unguessable() : offset == 4 && Unhealthy ? 0x44u : 0);
    }
}
