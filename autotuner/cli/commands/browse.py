"""`autotuner browse`."""

import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from autotuner.cli.options import DEFAULT_CONFIG, ConfigFile
from autotuner.errors import InputError

if TYPE_CHECKING:
    from autotuner.drivers.opcua.driver import OpcUaDriver

_OPCUA, _MODBUS = "OPC UA", "Modbus"


class AreaChoice(StrEnum):
    HOLDING = "holding"
    INPUT = "input"
    COIL = "coil"
    DISCRETE = "discrete"


class WideType(StrEnum):
    FLOAT32 = "float32"
    INT32 = "int32"
    UINT32 = "uint32"
    FLOAT64 = "float64"
    INT64 = "int64"
    UINT64 = "uint64"


def register(app: typer.Typer) -> None:
    @app.command()
    def browse(
        context: typer.Context,
        target: Annotated[
            str,
            typer.Argument(help="A connection in the config, opc.tcp://HOST:PORT or modbus-tcp://HOST:PORT."),
        ],
        config: ConfigFile = DEFAULT_CONFIG,
        node: Annotated[str, typer.Option(help="Start below this node.", rich_help_panel=_OPCUA)] = "i=85",
        max_nodes: Annotated[int, typer.Option(min=1, max=500_000, rich_help_panel=_OPCUA)] = 20_000,
        loops: Annotated[
            bool, typer.Option("--loops", help="Print only the loop sections.", rich_help_panel=_OPCUA)
        ] = False,
        area: Annotated[AreaChoice, typer.Option(rich_help_panel=_MODBUS)] = AreaChoice.HOLDING,
        start: Annotated[
            int, typer.Option(min=0, max=65535, help="Zero-based.", rich_help_panel=_MODBUS)
        ] = 0,
        count: Annotated[int, typer.Option(min=1, max=1000, rich_help_panel=_MODBUS)] = 16,
        device_id: Annotated[int | None, typer.Option(min=0, max=255, rich_help_panel=_MODBUS)] = None,
        wide_type: Annotated[
            WideType, typer.Option("--type", help="Shown in all four byte orders.", rich_help_panel=_MODBUS)
        ] = WideType.FLOAT32,
    ) -> None:
        """List an OPC UA server's nodes and PID blocks, or decode Modbus registers. Never writes."""
        import asyncio
        import logging

        from autotuner.cli.browse_view import print_registers
        from autotuner.cli.connection_argument import connection_at, named_connection
        from autotuner.cli.plain_text import wide_console
        from autotuner.drivers.factory import create_driver
        from autotuner.drivers.modbus.driver import ModbusDriver
        from autotuner.drivers.modbus.probe import read_raw

        is_address = "://" in target
        connection = connection_at(target) if is_address else named_connection(target, config)
        _refuse_options_of(_MODBUS if connection.protocol == "opcua" else _OPCUA, context)
        logging.getLogger("autotuner.drivers").setLevel(logging.ERROR)  # Faults are raised as errors.

        async def run() -> None:
            async with create_driver("plc" if is_address else target, connection) as driver:
                driver.require_connection()
                if isinstance(driver, ModbusDriver):
                    readings = await read_raw(driver, area.value, start, min(count, 65536 - start), device_id)
                    print_registers(area.value, start, readings, wide_type.value, wide_console())
                else:
                    await _browse_nodes(driver, node, max_nodes, loops)

        asyncio.run(run())


def _refuse_options_of(protocol: str, context: typer.Context) -> None:
    """Ignoring --loops would put a table of registers at the end of the user's config."""
    for option in context.command.params:
        foreign = getattr(option, "rich_help_panel", None) == protocol
        if foreign and option.name and context.params[option.name] != option.default:
            raise InputError(
                f"{option.opts[0]} is only for {protocol}, which this connection is not. Leave it out."
            )


async def _browse_nodes(driver: "OpcUaDriver", root: str, max_nodes: int, loops_only: bool) -> None:
    from autotuner.cli.browse_view import print_nodes
    from autotuner.cli.plain_text import wide_console
    from autotuner.drivers.opcua.browse import describe, walk
    from autotuner.drivers.points import OpcUaPoint
    from autotuner.service.commissioning.discovery import loop_sections, recognise

    try:
        OpcUaPoint(node=root)
    except ValueError:
        raise InputError(f'--node {root!r} is not a node id; write it like "ns=2;s=Area1"') from None
    nodes = await walk(driver, root, max_nodes)
    variables = [node.node for node in nodes if node.is_variable]
    if not loops_only:
        print_nodes(nodes, await describe(driver, variables), wide_console())
    blocks = await recognise(driver, variables)
    if blocks:
        print(f"\n# PID blocks recognised: {len(blocks)}\n\n{loop_sections(blocks, driver.name)}")
    else:
        print(
            "No block matches a profile; `autotuner init --protocol opcua` shows how to list its points.",
            file=sys.stderr,
        )
    if len(nodes) == max_nodes:
        print(f"Stopped at --max-nodes {max_nodes}; raise it, or narrow with --node.", file=sys.stderr)
