# A program in any language, given as navigator.command.
name: process
