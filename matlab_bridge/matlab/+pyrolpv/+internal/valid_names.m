function names = valid_names(names)
    % VALID_NAMES  Distinct identifiers, as the fields of a SamplingGrid must be.
    %   One called Time would make a model time-varying.
    names = matlab.lang.makeUniqueStrings(matlab.lang.makeValidName(names), {'Time'});
end
